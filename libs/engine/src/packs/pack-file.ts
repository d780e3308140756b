import { open, rm, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32c } from '@node-rs/crc32';
import { UnusableBlockError } from '../errors';

/** Covers the files, the frames, what checkpoints put in them, and the offset table. */
export const PACK_VERSION = 1;
const MAGIC = 'NCSTPACK';
/** The magic, the version (u32), and a checksum of both (u32). */
export const FILE_HEADER_BYTES = 16;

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

/** One append-only file. Its handle stays open until it is retired and the last reader has left. */
export class PackFile {
  private users = 1;

  private constructor(
    readonly number: number,
    private readonly path: string,
    private readonly handle: FileHandle,
    public size: number,
    /** A file without a sound header takes no more blocks. Those in it have their own checksums. */
    readonly isSound: boolean,
  ) {}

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
      return new PackFile(number, path, handle, (await handle.stat()).size, isSound);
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
    for (let done = 0; done < bytes.length;) {
      done += (await this.handle.write(bytes, done, bytes.length - done, this.size + done)).bytesWritten;
    }
    this.size += bytes.length;
  }

  /** Gives back the space of an append that failed. If this fails too, the next append overwrites it. */
  async cutBack(size: number): Promise<void> {
    this.size = size;
    await this.handle.truncate(size).catch(() => undefined);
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

  retain(): void {
    this.users++;
  }

  async release(): Promise<void> {
    if (--this.users === 0) await this.handle.close();
  }

  async remove(): Promise<void> {
    await rm(this.path, { force: true }).finally(() => this.release());
  }
}
