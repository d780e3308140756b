import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { link, mkdir, open, readdir, rename, rm, rmdir, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { inGroups } from '../in-groups';
import type { Chunks, Place, StoredFile } from './place';

const PARTIAL = /^(.+)\.[0-9a-f]{8}\.partial$/;
const ABSENT = ['ENOENT', 'ENOTDIR'];
const NO_HARD_LINKS = ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS'];
/** Left to pile up, unsynced bytes would delay the next sync of a Raft log on the same disk. */
const SYNC_EVERY_BYTES = 16 * 1024 * 1024;

/** A folder of this machine. A file is written under another name, synced, and then renamed. */
export class FolderPlace implements Place {
  constructor(private readonly root: string) {}

  async folders(): Promise<string[]> {
    return (await unless(['ENOENT'], readdir(this.root))) ?? [];
  }

  async list(folder: string): Promise<StoredFile[]> {
    const names = (await this.names(folder)).filter((name) => !PARTIAL.test(name));
    const files = await inGroups(names, async (name) => {
      const found = await unless(ABSENT, stat(join(this.root, folder, name)));
      return found?.isFile() ? [{ name, bytes: found.size, modifiedAtMs: Math.floor(found.mtimeMs) }] : [];
    });
    return files.flat();
  }

  async read(folder: string, file: string, offset: number, length: number): Promise<Buffer | undefined> {
    const handle = await unless(ABSENT, open(join(this.root, folder, file), 'r'));
    if (handle === undefined) return undefined;
    try {
      const { size } = await handle.stat();
      const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(length, size - offset)));
      let filled = 0;
      while (filled < bytes.length) {
        const { bytesRead } = await handle.read(bytes, filled, bytes.length - filled, offset + filled);
        if (bytesRead === 0) break;
        filled += bytesRead;
      }
      return bytes.subarray(0, filled);
    } finally {
      await handle.close();
    }
  }

  write(folder: string, file: string, chunks: Chunks, signal?: AbortSignal): Promise<void> {
    return this.publish(join(this.root, folder, file), chunks, rename, signal);
  }

  create(folder: string, file: string, bytes: Uint8Array): Promise<boolean> {
    return this.publish(join(this.root, folder, file), [bytes], renameUnlessTaken);
  }

  async remove(folder: string, file: string): Promise<void> {
    await rm(join(this.root, folder, file), { force: true });
    await unless(ABSENT, syncFolder(join(this.root, folder)));
    // It succeeds only once the folder is empty.
    await rmdir(join(this.root, folder)).catch(() => undefined);
  }

  async sweep(folder: string, isChosen: (file: string) => boolean): Promise<void> {
    for (const name of await this.names(folder)) {
      const file = PARTIAL.exec(name)?.[1];
      if (file !== undefined && isChosen(file)) await this.remove(folder, name);
    }
  }

  close(): void {
    // Nothing stays open between calls.
  }

  private async names(folder: string): Promise<string[]> {
    return (await unless(ABSENT, readdir(join(this.root, folder)))) ?? [];
  }

  private async publish<T>(
    path: string,
    chunks: Chunks,
    move: (from: string, to: string) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    await makeFolder(dirname(path));
    const partial = `${path}.${randomBytes(4).toString('hex')}.partial`;
    try {
      await writeSynced(partial, chunks, signal);
      const result = await move(partial, path);
      await syncFolder(dirname(path));
      return result;
    } finally {
      await rm(partial, { force: true }).catch(() => undefined);
    }
  }
}

async function writeSynced(path: string, chunks: Chunks, signal?: AbortSignal): Promise<void> {
  const handle = await open(path, 'wx');
  try {
    let unsyncedBytes = 0;
    for await (const chunk of chunks) {
      signal?.throwIfAborted();
      await writeFile(handle, chunk);
      unsyncedBytes += chunk.length;
      if (unsyncedBytes < SYNC_EVERY_BYTES) continue;
      await handle.datasync();
      unsyncedBytes = 0;
    }
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/** A hard link is the rename that refuses to replace. Without one, the check and the rename are two steps. */
async function renameUnlessTaken(from: string, to: string): Promise<boolean> {
  try {
    await link(from, to);
  } catch (error) {
    if (hasCode(error, ['EEXIST']) || existsSync(to)) return false;
    if (!hasCode(error, NO_HARD_LINKS)) throw error;
    await rename(from, to);
  }
  return true;
}

async function makeFolder(folder: string): Promise<void> {
  const first = await mkdir(folder, { recursive: true });
  if (first === undefined) return;
  for (let made = folder; made.length >= first.length; made = dirname(made)) await syncFolder(dirname(made));
}

/** Some network file systems cannot sync a folder, and say so with EINVAL. */
async function syncFolder(folder: string): Promise<void> {
  const handle = await open(folder, 'r');
  await unless(['EINVAL', 'ENOTSUP'], handle.sync()).finally(() => handle.close());
}

async function unless<T>(codes: string[], call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (hasCode(error, codes)) return undefined;
    throw error;
  }
}

function hasCode(error: unknown, codes: string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException).code ?? '');
}
