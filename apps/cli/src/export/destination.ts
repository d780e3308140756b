import { randomUUID } from 'node:crypto';
import { createWriteStream, openSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';

type Content = AsyncIterable<string | Uint8Array>;

/** Standard output, or a file that gets its name only once it is whole and on disk. */
export class Destination {
  private partial: string | undefined;

  /** `-` is standard output. */
  constructor(private readonly path: string) {}

  /** Resolves with false if the reader of a pipe has left. */
  async write(content: Content): Promise<boolean> {
    try {
      if (this.path === '-') await pipeline(content, process.stdout);
      else await this.writeFile(content);
      return true;
    } catch (error) {
      this.discard();
      const { code, syscall } = error as NodeJS.ErrnoException;
      if (code === 'EPIPE') return false;
      throw syscall === undefined
        ? error
        : new Error(`cannot write ${this.path} (${code ?? syscall})`, { cause: error });
    }
  }

  discard(): void {
    if (this.partial !== undefined) rmSync(this.partial, { force: true });
  }

  private async writeFile(content: Content): Promise<void> {
    const old = statSync(this.path, { throwIfNoEntry: false });
    // A device or a named pipe must not be replaced.
    if (old && !old.isFile()) return pipeline(content, createWriteStream(this.path));
    const path = old ? realpathSync(this.path) : this.path;
    const partial = `${path}.${randomUUID().slice(0, 8)}.partial`;
    const fd = openSync(partial, 'wx', old?.mode);
    this.partial = partial;
    await pipeline(content, createWriteStream(partial, { fd, flush: true }));
    renameSync(partial, path);
  }
}
