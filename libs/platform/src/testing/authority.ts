import { execFileSync } from 'node:child_process';
import { generateKeyPairSync, randomInt, X509Certificate } from 'node:crypto';
import {
  copyFileSync,
  existsSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';

/** The paths of PEM files. */
export interface Issued {
  cert: string;
  key: string;
  ca: string;
}

interface Wishes {
  /** As OpenSSL writes a subjectAltName. */
  names?: string;
  usages?: string;
}

const CA_EXTENSIONS = 'basicConstraints=critical,CA:TRUE\nkeyUsage=keyCertSign';

/** A certificate authority in a test's folder, by the `openssl` command. Its certificates last two days. */
export class Authority {
  /** The root's certificate. */
  readonly ca: string;
  private readonly own: Omit<Issued, 'ca'>;
  /** What a certificate of this authority must be followed by. */
  private readonly intermediates: string;

  constructor(
    private readonly folder: string,
    parent?: Authority,
  ) {
    this.own = this.create(CA_EXTENSIONS, parent?.own);
    this.ca = parent?.ca ?? this.own.cert;
    this.intermediates = parent ? readFileSync(this.own.cert, 'utf8') + parent.intermediates : '';
  }

  /** By default it suits both a peer and a router on loopback. */
  issue(wishes: Wishes = {}): Issued & { serialNumber: string } {
    const { names = 'DNS:nearcast-peer,DNS:localhost,IP:127.0.0.1', usages = 'serverAuth,clientAuth' } =
      wishes;
    const files = this.create(`subjectAltName=${names}\nextendedKeyUsage=${usages}`, this.own);
    writeFileSync(files.cert, this.intermediates, { flag: 'a' });
    return {
      ...files,
      ca: this.ca,
      serialNumber: new X509Certificate(readFileSync(files.cert)).serialNumber,
    };
  }

  private create(extensions: string, signer: Omit<Issued, 'ca'> | undefined): Omit<Issued, 'ca'> {
    const cwd = mkdtempSync(join(this.folder, 'certificate-'));
    const openssl = (line: string, ...more: string[]) =>
      execFileSync('openssl', [...line.split(' '), ...more], { cwd, stdio: 'pipe' });
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    writeFileSync(join(cwd, 'key'), privateKey.export({ type: 'pkcs8', format: 'pem' }));
    writeFileSync(join(cwd, 'extensions'), extensions);
    openssl(`req -new -key key -subj /CN=${basename(cwd)} -out request`);
    openssl(
      `x509 -req -in request -sha256 -days 2 -set_serial ${randomInt(1, 2 ** 40)} -extfile extensions -out cert`,
      ...(signer ? ['-CA', signer.cert, '-CAkey', signer.key] : ['-signkey', 'key']),
    );
    return { cert: join(cwd, 'cert'), key: join(cwd, 'key') };
  }
}

/** Mounts or updates files as the kubelet does a Secret: the paths stay, and one link above them is swapped. */
export function mountSecret(folder: string, files: Issued): Issued {
  const version = mkdtempSync(join(folder, '..version-'));
  const paths = { cert: join(folder, 'tls.crt'), key: join(folder, 'tls.key'), ca: join(folder, 'ca.crt') };
  const parts = ['cert', 'key', 'ca'] as const;
  for (const part of parts) copyFileSync(files[part], join(version, basename(paths[part])));
  symlinkSync(basename(version), join(folder, '..data_tmp'));
  renameSync(join(folder, '..data_tmp'), join(folder, '..data'));
  for (const path of Object.values(paths)) {
    if (!existsSync(path)) symlinkSync(join('..data', basename(path)), path);
  }
  return paths;
}
