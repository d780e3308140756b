import { createHash } from 'node:crypto';
import { z } from 'zod';
import { damageAt, errorAt, type Site } from '../errors';
import { type BackupKey, CHECK_BYTES, type Keyring, SALT_BYTES } from './encryption';
import { FORMAT_VERSION } from './frames';
import { ID_BYTES, isFileName } from './names';

const FORMAT = 'nearcast-backup';
export const MAX_FILES = 20_000;
export const MAX_SUMMARY_BYTES = 4 * 1024 * 1024;
/** Room for both of those limits at once. */
export const MAX_MANIFEST_BYTES = 16 * 1024 * 1024;

const hex = (bytes: number): z.ZodString => z.string().regex(new RegExp(`^[0-9a-f]{${2 * bytes}}$`));

const FILE = z.strictObject({
  name: z.string().refine(isFileName),
  id: hex(ID_BYTES),
  /** As stored. */
  bytes: z.int().positive(),
  records: z.int().nonnegative(),
  sha256: hex(32),
});

/** All that every version shares. */
const ENVELOPE = z.object({ format: z.literal(FORMAT), version: z.int().positive() });

const MANIFEST = z.strictObject({
  ...ENVELOPE.shape,
  id: hex(ID_BYTES),
  createdAtMs: z.int().nonnegative(),
  encryption: z.strictObject({ salt: hex(SALT_BYTES), check: hex(CHECK_BYTES) }).nullable(),
  files: z.array(FILE).max(MAX_FILES),
  summary: z.string(),
  checksum: hex(32),
});

export type BackupFile = z.infer<typeof FILE>;
export type Manifest = z.infer<typeof MANIFEST>;
type Contents = Omit<Manifest, 'summary' | 'checksum'>;

export function encodeManifest(
  { id, createdAtMs, files }: Pick<Manifest, 'id' | 'createdAtMs' | 'files'>,
  summary: Uint8Array,
  key: BackupKey | undefined,
): Buffer {
  const contents: Contents = {
    format: FORMAT,
    version: FORMAT_VERSION,
    id,
    createdAtMs: Math.floor(createdAtMs),
    encryption: key ? { salt: key.salt, check: key.check } : null,
    files,
  };
  const stored = key ? key.forManifest().seal(0, summary, canonical(contents)) : Buffer.from(summary);
  const text = stored.toString('base64');
  // Parsed, so that a manifest that no reader would take is never written.
  const manifest = MANIFEST.parse({ ...contents, summary: text, checksum: checksum(contents, text) });
  return Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`);
}

/** Needs no key. The checksum is of the values, so a manifest survives an editor or a transfer in text mode. */
export function decodeManifest(bytes: Buffer, site: Site): Manifest {
  const json = parseJson(bytes, site);
  const envelope = ENVELOPE.safeParse(json);
  if (envelope.success && envelope.data.version > FORMAT_VERSION) {
    const problem = `it has format version ${envelope.data.version}, but this build reads up to version ${FORMAT_VERSION}; run a newer build`;
    throw errorAt(site, 'newer', problem);
  }
  const { data, error } = MANIFEST.safeParse(json);
  if (error) {
    const { path, message } = error.issues[0]!;
    throw damageAt(site, `${path.join('.') || 'the top level'}: ${message.slice(0, 200)}`);
  }
  if (checksum(data, data.summary) !== data.checksum) throw damageAt(site, 'it fails its checksum');
  return data;
}

/** The checksum has passed by now, so a key check that differs means another key, and not damage. */
export async function unlockManifest(
  manifest: Manifest,
  keyring: Keyring | undefined,
  site: Site,
): Promise<{ key: BackupKey | undefined; summary: Buffer }> {
  const stored = Buffer.from(manifest.summary, 'base64');
  if (manifest.encryption === null) return { key: undefined, summary: stored };
  const backup = { ...site, file: undefined };
  if (keyring === undefined) {
    throw errorAt(
      backup,
      'missing-key',
      'it is encrypted; set --backup-key to the key that it was made with',
    );
  }
  const key = await keyring.keyOf(manifest.id, manifest.encryption.salt);
  if (key.check !== manifest.encryption.check) {
    throw errorAt(backup, 'wrong-key', 'it is encrypted with another key than the one in --backup-key');
  }
  const summary = key.forManifest().open(0, stored, canonical(manifest));
  if (summary === undefined) throw damageAt(site, 'it fails authentication');
  return { key, summary };
}

function parseJson(bytes: Buffer, site: Site): unknown {
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
  try {
    return JSON.parse(new TextDecoder(encoding).decode(bytes));
  } catch {
    throw damageAt(site, bytes.length === 0 ? 'it is empty' : 'it is not valid JSON');
  }
}

function canonical({ format, version, id, createdAtMs, encryption, files }: Contents): Buffer {
  const values = [
    ...[format, version, id, createdAtMs, encryption?.salt ?? '', encryption?.check ?? ''],
    ...files.flatMap((file) => [file.name, file.id, file.bytes, file.records, file.sha256]),
  ];
  return Buffer.from(`${values.join('\n')}\n`);
}

function checksum(contents: Contents, summary: string): string {
  return createHash('sha256').update(canonical(contents)).update(summary).digest('hex');
}
