import { type FileHandle, open, readdir } from 'node:fs/promises';
import { join } from 'node:path';

const INTERVAL_MS = 500;
/** The newest files are the first to be merged away. */
const MOST_FILES = 96;

/**
 * LevelDB deletes the files that it has merged while it holds the lock that every read needs, and freeing a large
 * file takes tens of milliseconds. A file that is open here only loses its name then, and is freed when it is closed.
 */
export class HeldFiles {
  private readonly handles = new Map<string, FileHandle>();
  private timer: NodeJS.Timeout | undefined;
  private refreshing: Promise<void> = Promise.resolve();

  constructor(private readonly folder: string) {
    this.schedule();
  }

  async close(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    await this.refreshing;
    await this.holdOnly([]);
  }

  private schedule(): void {
    this.timer = setTimeout(() => {
      // A failure costs only speed, and the next round tries again.
      this.refreshing = this.refresh()
        .catch(() => undefined)
        .then(() => {
          if (this.timer) this.schedule();
        });
    }, INTERVAL_MS).unref();
  }

  private async refresh(): Promise<void> {
    const names = (await readdir(this.folder)).filter((name) => /^\d+\.(ldb|log)$/.test(name));
    await this.holdOnly(names.sort((a, b) => parseInt(b, 10) - parseInt(a, 10)).slice(0, MOST_FILES));
  }

  private async holdOnly(names: string[]): Promise<void> {
    for (const [name, handle] of this.handles) {
      if (names.includes(name)) continue;
      this.handles.delete(name);
      await handle.close();
    }
    for (const name of names) {
      if (!this.handles.has(name)) this.handles.set(name, await open(join(this.folder, name), 'r'));
    }
  }
}
