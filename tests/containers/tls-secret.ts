import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../testing';

/** A Secret of the type kubernetes.io/tls, whose certificate is its own authority. */
export function tlsSecret(name: string): Record<string, string> {
  const cwd = temporaryFolder();
  const request = `req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=${name} -days 1`;
  const output = `-addext subjectAltName=DNS:${name} -keyout key -out cert`;
  execFileSync('openssl', `${request} ${output}`.split(' '), { cwd, stdio: 'pipe' });
  const read = (file: string) => readFileSync(join(cwd, file), 'utf8');
  return { 'tls.crt': read('cert'), 'tls.key': read('key'), 'ca.crt': read('cert') };
}
