import { readdir } from 'node:fs/promises';
import { PackFile, packNumberOf } from './pack-file';

const MIN_FULL_BYTES = 64 << 20;
/** Files grow with the whole, which keeps them few at any size. */
const FULL_SHARE = 1 / 4;

/** The pack files of a node. Blocks are appended to the newest. */
export class PackFolder {
  private readonly files = new Map<number, PackFile>();
  private newest: PackFile | undefined;
  private lastNumber = 0;

  private constructor(private readonly path: string) {}

  static async open(path: string): Promise<PackFolder> {
    const folder = new PackFolder(path);
    const numbers = (await readdir(path)).map(packNumberOf).filter((number) => number !== undefined);
    try {
      for (const number of numbers.sort((a, b) => a - b)) folder.add(await PackFile.open(path, number));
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

  /** The file to append to, which is a new one if the newest is full or sealed. */
  async writable(): Promise<PackFile> {
    const { newest } = this;
    if (newest?.isSound && newest.size < Math.max(MIN_FULL_BYTES, FULL_SHARE * this.bytes)) return newest;
    return this.add(await PackFile.create(this.path, this.lastNumber + 1));
  }

  /** Nothing more is appended to the file. */
  seal(file: PackFile): void {
    if (this.newest === file) this.newest = undefined;
  }

  async remove(file: PackFile): Promise<void> {
    this.files.delete(file.number);
    await file.remove();
  }

  async close(): Promise<void> {
    await Promise.all(this.all().map((file) => file.release()));
    this.files.clear();
  }

  private add(file: PackFile): PackFile {
    this.files.set(file.number, file);
    this.lastNumber = file.number;
    return (this.newest = file);
  }
}
