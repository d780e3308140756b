import { fstatSync } from 'node:fs';
import { open, rm, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32c } from '@node-rs/crc32';
import { UnusableBlockError } from '../errors';
import { engineAddon, type NativeMapping } from '../native';

/** Covers the files, the frames, what checkpoints put in them, and the offset table. */
export const PACK_VERSION = 1;
const MAGIC = 'NCSTPACK';
/** The magic, the version (u32), and a checksum of both (u32). */
export const FILE_HEADER_BYTES = 16;
/** A cache line. The length of every block is a multiple of it. */
export const ALIGNMENT_BYTES = 64;
/** A mapping costs only addresses. It reaches this far at least, so that a growing file seldom needs another. */
const MIN_MAPPED_BYTES = 2 ** 30;

/** What a kill left of a block after the last aligned place is not worth keeping. */
function alignedSize(fileBytes: number): number {
  return fileBytes - (Math.max(0, fileBytes - FILE_HEADER_BYTES) % ALIGNMENT_BYTES);
}

function header(version: number): Buffer {
  const bytes = Buffer.alloc(FILE_HEADER_BYTES, MAGIC);
  bytes.writeUInt32LE(version, 8);
  bytes.writeUInt32LE(crc32c(bytes.subarray(0, 12)), 12);
  return bytes;
}

function pathOf(folder: string, number: number): string {
  return join(folder, `${String(number).padStart(6, '0')}.pack`);
}

/** The number in the name of a pack file; undefined for any other file. */
export function packNumberOf(name: string): number | undefined {
  return /^\d{6,}\.pack$/.test(name) ? parseInt(name, 10) : undefined;
}

/**
 * One append-only file. Its handle stays open until it is retired and the last reader has left. An index that
 * maps it can read on after that, and holds its disk space for so long.
 */
export class PackFile {
  private users = 1;
  /** The last is the longest, and at least twice as long as the one before. */
  private readonly mappings: NativeMapping[] = [];
  private mappedBytes = 0;

  private constructor(
    readonly number: number,
    private readonly path: string,
    private readonly handle: FileHandle,
    public size: number,
    private isIntact: boolean,
  ) {}

  /**
   * A file without a sound header, or that failed while in use, takes no more blocks. Those in it have their own
   * checksums.
   */
  get isSound(): boolean {
    return this.isIntact && !this.mappings.some((mapping) => mapping.isDamaged());
  }

  static async open(folder: string, number: number): Promise<PackFile> {
    const path = pathOf(folder, number);
    const handle = await open(path, 'r+');
    try {
      const { buffer } = await handle.read(Buffer.alloc(FILE_HEADER_BYTES), 0, FILE_HEADER_BYTES, 0);
      const version = buffer.readUInt32LE(8);
      const isSound = buffer.equals(header(version));
      if (isSound && version > PACK_VERSION) {
        throw new Error(
          `${path} has format version ${version}, but this Nearcast reads up to ${PACK_VERSION}. Upgrade it.`,
        );
      }
      return new PackFile(number, path, handle, alignedSize((await handle.stat()).size), isSound);
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  static async create(folder: string, number: number): Promise<PackFile> {
    const path = pathOf(folder, number);
    const file = new PackFile(number, path, await open(path, 'w+'), 0, true);
    try {
      await file.append(header(PACK_VERSION));
      const directory = await open(folder, 'r');
      await directory.sync().finally(() => directory.close());
      return file;
    } catch (error) {
      await file.remove();
      throw error;
    }
  }

  async append(bytes: Uint8Array): Promise<void> {
    // Writing past the end would hide the loss behind zeros.
    if (this.noticeCut()) throw new Error(`${this.path} is cut short`);
    for (let done = 0; done < bytes.length;) {
      done += (await this.handle.write(bytes, done, bytes.length - done, this.size + done)).bytesWritten;
    }
    this.size += bytes.length;
  }

  /** Gives back the space of an append that failed. If this fails too, the next append overwrites it. */
  async cutBack(size: number): Promise<void> {
    this.size = Math.min(this.size, size);
    await this.handle.truncate(this.size).catch(() => undefined);
  }

  sync(): Promise<void> {
    return this.handle.datasync();
  }

  async read(offset: number, length: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafeSlow(length);
    for (let done = 0; done < length;) {
      const { bytesRead } = await this.handle.read(bytes, done, length - done, offset + done);
      if (bytesRead === 0) throw new UnusableBlockError(`${this.path} is cut short`);
      done += bytesRead;
    }
    return bytes;
  }

  /** A mapping that covers the file up to `end`. All indexes share it, and it is open while the file is retained. */
  map(end: number): NativeMapping {
    this.noticeCut();
    if (end > this.size) throw new UnusableBlockError(`${this.path} is cut short`);
    if (end > this.mappedBytes) {
      const bytes = Math.max(MIN_MAPPED_BYTES, 2 * this.size);
      this.mappings.push(new (engineAddon().Mapping)(this.handle.fd, this.number, bytes));
      this.mappedBytes = bytes;
    }
    return this.mappings.at(-1)!;
  }

  markUnsound(): void {
    this.isIntact = false;
  }

  retain(): void {
    this.users++;
  }

  async release(): Promise<void> {
    if (--this.users > 0) return;
    for (const mapping of this.mappings.splice(0)) mapping.close();
    await this.handle.close();
  }

  async remove(): Promise<void> {
    await rm(this.path, { force: true }).finally(() => this.release());
  }

  /** Whether someone else has just been found to have shortened the file. The system answers from memory. */
  private noticeCut(): boolean {
    const { size } = fstatSync(this.handle.fd);
    if (size >= this.size) return false;
    this.size = alignedSize(size);
    this.isIntact = false;
    for (const mapping of this.mappings) mapping.markDamaged();
    return true;
  }
}
