import { readdir } from 'node:fs/promises';
import { PackFile, packNumberOf } from './pack-file';

const MIN_FULL_BYTES = 64 << 20;
/** Files grow with the whole, which keeps them few. */
const FULL_SHARE = 1 / 4;
/** With this many, a full file grows on rather than a new one being made. */
const MAX_FILES = 28;

/** The pack files of a node. A file has one writer at a time. */
export class PackFolder {
  private readonly files = new Map<number, PackFile>();
  /** Each file that has a writer, with a promise that it is done. */
  private readonly writers = new Map<PackFile, Promise<unknown>>();
  private readonly sealed = new Set<PackFile>();

  private constructor(
    private readonly path: string,
    private lastNumber: number,
  ) {}

  /** New files get numbers after `lastNumber`, even if the file of that number was lost. */
  static async open(path: string, lastNumber: number): Promise<PackFolder> {
    const numbers = (await readdir(path)).map(packNumberOf).filter((number) => number !== undefined);
    const folder = new PackFolder(path, Math.max(lastNumber, ...numbers));
    try {
      for (const number of numbers) folder.files.set(number, await PackFile.open(path, number));
    } catch (error) {
      await folder.close();
      throw error;
    }
    return folder;
  }

  get bytes(): number {
    return this.all().reduce((sum, file) => sum + file.size, 0);
  }

  all(): PackFile[] {
    return [...this.files.values()];
  }

  get(number: number): PackFile | undefined {
    return this.files.get(number);
  }

  hasWriter(file: PackFile): boolean {
    return this.writers.has(file);
  }

  /** Gives `write` a file to itself, until it has also entered what it appended in the offset table. */
  async withWritable(write: (file: PackFile) => Promise<void>): Promise<void> {
    const file = this.freeFile() ?? (await PackFile.create(this.path, ++this.lastNumber));
    this.files.set(file.number, file);
    const writing = Promise.resolve(file)
      .then(write)
      .finally(() => this.writers.delete(file));
    this.writers.set(
      file,
      writing.catch(() => undefined),
    );
    await writing;
  }

  /** Keeps writers off the files while `work` runs. It starts when those that they have are done. */
  async whileSealed(files: readonly PackFile[], work: () => Promise<void>): Promise<void> {
    for (const file of files) this.sealed.add(file);
    try {
      for (const file of files) await this.writers.get(file);
      await work();
    } finally {
      for (const file of files) this.sealed.delete(file);
    }
  }

  async remove(file: PackFile): Promise<void> {
    this.files.delete(file.number);
    await file.remove();
  }

  async close(): Promise<void> {
    await Promise.all(this.all().map((file) => file.release()));
    this.files.clear();
  }

  private freeFile(): PackFile | undefined {
    const free = this.all()
      .filter((file) => file.isSound && !this.writers.has(file) && !this.sealed.has(file))
      .sort((a, b) => b.number - a.number);
    const fullBytes = Math.max(MIN_FULL_BYTES, FULL_SHARE * this.bytes);
    return free.find((file) => file.size < fullBytes) ?? (this.files.size >= MAX_FILES ? free[0] : undefined);
  }
}
