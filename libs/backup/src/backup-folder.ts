import { attempt, BackupError, damageAt, type Site } from './errors';
import { decodeManifest, type Manifest, MAX_MANIFEST_BYTES } from './format/manifest';
import { attemptOf, MANIFEST, storedName } from './format/names';
import { inGroups } from './in-groups';
import type { Chunks, Place, StoredFile } from './places/place';

/** One backup's part of a place. It words the place's failures, and never sees a file that is not a backup's. */
export class BackupFolder {
  constructor(
    private readonly place: Place,
    private readonly location: string,
    readonly name: string,
  ) {}

  site(file?: string): Site {
    return { location: this.location, backup: this.name, file };
  }

  async list(): Promise<StoredFile[]> {
    const files = await attempt(this.site(), 'list', () => this.place.list(this.name));
    return files.filter(({ name }) => isOurs(name));
  }

  read(file: string, offset: number, length: number, signal?: AbortSignal): Promise<Buffer | undefined> {
    const read = (): Promise<Buffer | undefined> => this.place.read(this.name, file, offset, length, signal);
    return attempt(this.site(file), 'read', read, signal);
  }

  async readManifest(): Promise<Manifest | undefined> {
    const bytes = await this.read(MANIFEST, 0, MAX_MANIFEST_BYTES + 1);
    if (bytes === undefined) return undefined;
    if (bytes.length > MAX_MANIFEST_BYTES) {
      throw damageAt(this.site(MANIFEST), `it has more than ${MAX_MANIFEST_BYTES} bytes`);
    }
    return decodeManifest(bytes, this.site(MANIFEST));
  }

  /** A failure of `chunks` is passed on as it is. */
  async write(file: string, chunks: Chunks, signal?: AbortSignal): Promise<void> {
    let failure: { error: unknown } | undefined;
    async function* watched(): AsyncGenerator<Uint8Array> {
      try {
        yield* chunks;
      } catch (error) {
        failure = { error };
        throw error;
      }
    }
    const write = (): Promise<void> => this.place.write(this.name, file, watched(), signal);
    await attempt(this.site(file), 'write', write, signal).catch((error: unknown) => {
      throw failure ? failure.error : error;
    });
  }

  /** Says whether this call made the manifest. It never replaces one. */
  createManifest(bytes: Uint8Array): Promise<boolean> {
    return attempt(this.site(MANIFEST), 'write', () => this.place.create(this.name, MANIFEST, bytes));
  }

  /** Removes the chosen files, starting with the half-written ones, which no listing would show. */
  async remove(isChosen: (file: string) => boolean): Promise<void> {
    await attempt(this.site(), 'delete', () =>
      this.place.sweep(this.name, (file) => isOurs(file) && isChosen(file)),
    );
    const chosen = (await this.list()).filter(({ name }) => isChosen(name));
    await inGroups(chosen, ({ name }) => this.removeFile(name));
  }

  /** Only attempts that began before the manifest was read are known to have lost. */
  async tidy(): Promise<void> {
    const attempts = new Set((await this.list()).map(({ name }) => attemptOf(name)));
    const manifest = await this.readManifest();
    if (manifest === undefined) return;
    const kept = new Set([MANIFEST, ...manifest.files.map(({ name }) => storedName(manifest.id, name))]);
    await this.remove((file) => !kept.has(file) && attempts.has(attemptOf(file)));
  }

  async delete(): Promise<boolean> {
    const files = await this.list();
    if (files.some(({ name }) => name === MANIFEST)) {
      await this.readManifest().catch((error: unknown) => {
        if (!(error instanceof BackupError && error.fault === 'damaged')) throw error;
      });
      await this.removeFile(MANIFEST);
    }
    if (files.length > 0) await this.remove(() => true);
    return files.length > 0;
  }

  private removeFile(file: string): Promise<void> {
    return attempt(this.site(file), 'delete', () => this.place.remove(this.name, file));
  }
}

function isOurs(file: string): boolean {
  return file === MANIFEST || attemptOf(file) !== undefined;
}
