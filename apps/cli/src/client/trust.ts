/** Whom a client believes over https, and what to say when it does not. */
import { readFileSync } from 'node:fs';
import { holdsPem } from '../config/secrets';
import { UsageError } from '../config/usage-error';

export function readAuthorities(file: string): string {
  if (holdsPem(file)) throw new UsageError('--ca: expected the path of a PEM file, but got its content');
  let text: string;
  try {
    text = readFileSync(file, 'latin1');
  } catch (error) {
    throw new UsageError(`--ca: cannot read ${file} (${(error as NodeJS.ErrnoException).code ?? 'failed'})`);
  }
  if (text.includes('-----BEGIN CERTIFICATE-----')) return text;
  throw new UsageError(`--ca: ${file} holds no certificate in PEM form`);
}

/** Completes a sentence about the server, for an error code that trying again would not change. */
export function tlsProblemOf(code: string): string | undefined {
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID')
    return 'has a certificate for another name; --url must use a name that the certificate bears';
  if (code === 'CERT_HAS_EXPIRED') return 'has a certificate that has expired';
  if (/CERT|^UNABLE_TO_/.test(code))
    return `has a certificate that is not trusted (${code}); pass its authority as --ca`;
  if (code === 'EPROTO' || code.startsWith('ERR_SSL_'))
    return `does not speak TLS (${code}); if it has no --tls-cert, --url must start with http://`;
  return undefined;
}
