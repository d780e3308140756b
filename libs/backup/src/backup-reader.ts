import type { BackupFolder } from './backup-folder';
import { damageAt, errorAt } from './errors';
import type { BackupKey, Keyring } from './format/encryption';
import { decodeFile } from './format/file-decoder';
import { type BackupFile, type Manifest, unlockManifest } from './format/manifest';
import { MANIFEST, storedName } from './format/names';
import type { StoredFile } from './places/place';

/** Each block is a request of its own, so a slow consumer holds no connection or file open. */
const BLOCK_BYTES = 4 * 1024 * 1024;

export interface Transfer {
  signal?: AbortSignal | undefined;
  /** Told of each further run of stored bytes. It is awaited, so it can set the pace. */
  onBytes?: ((bytes: number) => void | Promise<void>) | undefined;
}

/** A finished backup. It holds nothing open. */
export class BackupReader {
  readonly name: string;
  /** Tells this backup from an earlier or later one of the same name. */
  readonly id: string;
  readonly createdAtMs: number;
  readonly encrypted: boolean;
  /** In the order of their names, with numbers by value. */
  readonly files: readonly BackupFile[];
  /** Of all files, as stored. */
  readonly bytes: number;

  private constructor(
    private readonly folder: BackupFolder,
    manifest: Manifest,
    readonly summary: Uint8Array,
    private readonly key: BackupKey | undefined,
  ) {
    this.name = folder.name;
    this.id = manifest.id;
    this.createdAtMs = manifest.createdAtMs;
    this.encrypted = key !== undefined;
    this.files = manifest.files;
    this.bytes = manifest.files.reduce((sum, file) => sum + file.bytes, 0);
  }

  static async open(
    folder: BackupFolder,
    stored: StoredFile[],
    keyring: Keyring | undefined,
  ): Promise<BackupReader> {
    if (stored.length === 0) throw errorAt(folder.site(), 'absent', 'it does not exist');
    const sizes = new Map(stored.map(({ name, bytes }) => [name, bytes]));
    // A manifest that is younger than the listing could name files that the listing lacks.
    const manifest = sizes.has(MANIFEST) ? await folder.readManifest() : undefined;
    if (manifest === undefined) {
      const problem = `unfinished: it has no ${MANIFEST}, so it is still being written or was cut short`;
      throw errorAt(folder.site(), 'unfinished', problem);
    }
    const { key, summary } = await unlockManifest(manifest, keyring, folder.site(MANIFEST));
    for (const file of manifest.files) {
      const name = storedName(manifest.id, file.name);
      const bytes = sizes.get(name);
      if (bytes === undefined) throw damageAt(folder.site(name), 'it is missing');
      if (bytes !== file.bytes) {
        throw damageAt(folder.site(name), `it has ${bytes} bytes, but ${file.bytes} were written`);
      }
    }
    return new BackupReader(folder, manifest, summary, key);
  }

  /** A file's records in order. Each is checked before it is yielded, and is the caller's to keep. */
  async *read(name: string, transfer: Transfer = {}): AsyncGenerator<Uint8Array, void> {
    for await (const records of this.frames(name, transfer)) yield* records;
  }

  /** Reads, decrypts and decompresses every file, and fails at the first damage. */
  async verify(transfer: Transfer = {}): Promise<void> {
    for (const { name } of this.files) {
      const frames = this.frames(name, transfer);
      while (!(await frames.next()).done);
    }
  }

  private frames(name: string, transfer: Transfer): AsyncGenerator<Uint8Array[], void> {
    const stored = storedName(this.id, name);
    const file = this.files.find((each) => each.name === name);
    if (file === undefined) throw damageAt(this.folder.site(stored), 'the manifest does not list it');
    return decodeFile(this.blocks(stored, file.bytes, transfer), file, this.key, this.folder.site(stored));
  }

  private async *blocks(
    stored: string,
    bytes: number,
    { signal, onBytes }: Transfer,
  ): AsyncGenerator<Buffer> {
    for (let offset = 0; offset < bytes; offset += BLOCK_BYTES) {
      const wanted = Math.min(BLOCK_BYTES, bytes - offset);
      const block = await this.folder.read(stored, offset, wanted, signal);
      if (block === undefined) throw damageAt(this.folder.site(stored), 'it is missing');
      await onBytes?.(block.length);
      yield block;
      if (block.length < wanted) return;
    }
  }
}
