import { createCipheriv, createDecipheriv, hkdfSync, randomBytes, scrypt } from 'node:crypto';
import { LRUCache } from 'lru-cache';

export const SALT_BYTES = 16;
export const CHECK_BYTES = 16;
const TAG_BYTES = 16;
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const SCRYPT = { N: 2 ** 15, r: 8, p: 1, maxmem: 64 * 1024 * 1024 };
const REMEMBERED_SALTS = 1024;

/** AES-256-GCM under a key of one file or manifest. Each `index` may seal only one message. */
export class Cipher {
  constructor(private readonly key: Buffer) {}

  seal(index: number, plain: Uint8Array, context?: Uint8Array): Buffer {
    const cipher = createCipheriv('aes-256-gcm', this.key, nonce(index));
    if (context) cipher.setAAD(context);
    return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }

  /** Nothing, unless this key sealed exactly these bytes with this index and context. */
  open(index: number, sealed: Buffer, context?: Uint8Array): Buffer | undefined {
    if (sealed.length < TAG_BYTES) return undefined;
    const decipher = createDecipheriv('aes-256-gcm', this.key, nonce(index), { authTagLength: TAG_BYTES });
    if (context) decipher.setAAD(context);
    decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
    const plain = decipher.update(sealed.subarray(0, -TAG_BYTES));
    try {
      decipher.final();
      return plain;
    } catch {
      return undefined;
    }
  }
}

/** The keys of one backup. */
export class BackupKey {
  constructor(
    private readonly stretched: Buffer,
    readonly salt: string,
    private readonly backupId: string,
  ) {}

  /** Stored in the clear, to tell a wrong passphrase from damage. */
  get check(): string {
    return this.derive('check', CHECK_BYTES).toString('hex');
  }

  forManifest(): Cipher {
    return new Cipher(this.derive('manifest', KEY_BYTES));
  }

  /** `fileId` is new for each write, so a file that is written again repeats no nonce. */
  forFile(fileId: string): Cipher {
    return new Cipher(this.derive(`file ${fileId}`, KEY_BYTES));
  }

  private derive(purpose: string, bytes: number): Buffer {
    return Buffer.from(
      hkdfSync('sha256', this.stretched, this.backupId, `nearcast-backup ${purpose}`, bytes),
    );
  }
}

/** Stretches a passphrase. All the backups that it writes share a salt, so listing them stretches it once. */
export class Keyring {
  private readonly ownSalt = randomBytes(SALT_BYTES).toString('hex');
  private readonly stretched = new LRUCache<string, Promise<Buffer>>({ max: REMEMBERED_SALTS });
  /** One at a time, because LevelDB needs the same few threads. */
  private lastStretch: Promise<unknown> = Promise.resolve();

  constructor(private readonly passphrase: string) {}

  async keyOf(backupId: string, salt = this.ownSalt): Promise<BackupKey> {
    let stretched = this.stretched.get(salt);
    if (stretched === undefined) {
      stretched = this.lastStretch.then(() => stretch(this.passphrase, salt));
      this.stretched.set(salt, stretched);
      this.lastStretch = stretched.catch(() => this.stretched.delete(salt));
    }
    return new BackupKey(await stretched, salt, backupId);
  }
}

function stretch(passphrase: string, salt: string): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    scrypt(passphrase.normalize('NFC'), Buffer.from(salt, 'hex'), KEY_BYTES, SCRYPT, (error, key) =>
      error ? reject(error) : resolve(key),
    );
  });
}

function nonce(index: number): Buffer {
  const bytes = Buffer.alloc(NONCE_BYTES);
  bytes.writeBigUInt64LE(BigInt(index));
  return bytes;
}
