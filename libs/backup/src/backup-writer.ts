import { setMaxListeners } from 'node:events';
import type { BackupFolder } from './backup-folder';
import { type BackupError, errorAt } from './errors';
import type { BackupKey, Keyring } from './format/encryption';
import { FileEncoder } from './format/file-encoder';
import { type BackupFile, encodeManifest, MAX_FILES, MAX_SUMMARY_BYTES } from './format/manifest';
import { attemptOf, isFileName, MANIFEST, markerName, randomId, storedName } from './format/names';
import type { Chunks } from './places/place';
import { untilAborted } from './until-aborted';

/** One attempt at a backup. It ends with `commit` or `abort`; if the process dies, it stays unfinished. */
export class BackupWriter {
  private readonly files = new Map<string, BackupFile>();
  private readonly writing = new Map<string, Promise<unknown>>();
  private readonly aborter = new AbortController();
  /** From the moment a manifest is sent, it may exist, whatever the answer. */
  private mayBeCommitted = false;
  private isOpen = true;

  private constructor(
    private readonly folder: BackupFolder,
    /** Random. The committed backup has it as its `id`. */
    readonly id: string,
    private readonly key: BackupKey | undefined,
  ) {
    setMaxListeners(0, this.aborter.signal);
  }

  static async begin(folder: BackupFolder, keyring: Keyring | undefined): Promise<BackupWriter> {
    if ((await folder.list()).some(({ name }) => name === MANIFEST)) throw taken(folder);
    const id = randomId();
    const key = await keyring?.keyOf(id);
    await folder.write(markerName(id), []);
    return new BackupWriter(folder, id, key);
  }

  /**
   * Stores one file, pulling records only as fast as the place takes them. Files may be written side by side, and
   * one that failed may be written again. Its name is not encrypted: lower-case letters, digits and `-`.
   */
  async write(name: string, records: Chunks): Promise<BackupFile> {
    this.checkOpen();
    if (!isFileName(name)) throw this.invalid(`${JSON.stringify(name)} cannot be the name of a file`);
    if (this.files.has(name) || this.writing.has(name)) throw this.invalid(`it already has a file "${name}"`);
    if (this.files.size + this.writing.size >= MAX_FILES) {
      throw this.invalid(`it cannot have more than ${MAX_FILES} files`);
    }
    const stored = storedName(this.id, name);
    const encoder = new FileEncoder(name, this.key, this.folder.site(stored));
    const { signal } = this.aborter;
    const written = this.folder.write(stored, untilAborted(encoder.encode(records), signal), signal);
    this.writing.set(name, written);
    await written.finally(() => this.writing.delete(name));
    const file = encoder.describe();
    this.files.set(name, file);
    return file;
  }

  /**
   * Writes the manifest, and removes what other attempts left. `summary` is the caller's own description, which a
   * listing returns; it is encrypted like the records. Fails with `exists` if another attempt committed first.
   */
  async commit({ createdAtMs, summary }: { createdAtMs: number; summary: Uint8Array }): Promise<void> {
    this.checkOpen();
    if (this.writing.size > 0) throw this.invalid('it cannot be committed while files are being written');
    if (summary.length > MAX_SUMMARY_BYTES) {
      throw this.invalid(`its summary has ${summary.length} bytes, and the limit is ${MAX_SUMMARY_BYTES}`);
    }
    this.isOpen = false;
    const files = [...this.files.values()].sort((a, b) =>
      a.name.localeCompare(b.name, 'en', { numeric: true }),
    );
    const manifest = encodeManifest({ id: this.id, createdAtMs, files }, summary, this.key);
    const needed = [...files.map(({ name }) => storedName(this.id, name)), markerName(this.id)];
    const stored = new Set((await this.folder.list()).map(({ name }) => name));
    if (stored.has(MANIFEST)) throw taken(this.folder);
    const lost = needed.find((name) => !stored.has(name));
    if (lost !== undefined) {
      throw errorAt(
        this.folder.site(lost),
        'unfinished',
        'it was deleted while the backup was being written',
      );
    }
    this.aborter.signal.throwIfAborted();

    this.mayBeCommitted = true;
    // A request that is repeated after a lost answer meets its own manifest.
    if (!(await this.folder.createManifest(manifest)) && (await this.folder.readManifest())?.id !== this.id) {
      this.mayBeCommitted = false;
      throw taken(this.folder);
    }
    // The backup is whole by now. What cannot be removed goes when it is deleted.
    await this.folder.tidy().catch(() => undefined);
  }

  /**
   * Stops the writes under way and removes this attempt's files, unless its manifest may have been written.
   * It never fails: what it cannot remove is listed as an unfinished backup.
   */
  async abort(): Promise<void> {
    if (this.mayBeCommitted) return;
    this.isOpen = false;
    this.aborter.abort(errorAt(this.folder.site(), 'unfinished', 'it was given up'));
    await Promise.allSettled(this.writing.values());
    await this.folder.remove((file) => attemptOf(file) === this.id).catch(() => undefined);
  }

  private checkOpen(): void {
    this.aborter.signal.throwIfAborted();
    if (!this.isOpen) throw this.invalid('it has been committed');
  }

  private invalid(problem: string): BackupError {
    return errorAt(this.folder.site(), 'invalid', problem);
  }
}

function taken(folder: BackupFolder): BackupError {
  return errorAt(folder.site(), 'exists', 'it already exists; choose another name, or delete it first');
}
