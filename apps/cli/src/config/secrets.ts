/** A slip puts a secret where another value belongs. These keep it out of the error that follows. */

/** Such as `--admin-key=x` after a flag that lacks its value, or `admin-key x` on a line that is indented too far. */
const SECRET_SETTING =
  /(?:^|[\s,])[\w-]*(?:(?:admin|api|backup|embedder|metrics)[-_]?key|embedders|jwt[-_]?secret|cluster[-_]?token)[=:\s]/i;

export function holdsSecretSetting(text: string): boolean {
  return SECRET_SETTING.test(text);
}

/** As it is, or in base64 as in a Kubernetes Secret. */
export function holdsPem(text: string): boolean {
  return text.includes('-----BEGIN') || text.includes('LS0tLS1CRUdJTi');
}

/** Ends a message about a bad value: with the value, if it is safe to show. */
export function butGot(value: unknown): string {
  if (typeof value !== 'string' || holdsPem(value) || holdsSecretSetting(value)) return '';
  const withoutCredentials = value.replace(/^(\w+:\/\/)?.*@/s, '$1...@').replace(/\?.*/s, '?...');
  return `, but got ${JSON.stringify(withoutCredentials)}`;
}
