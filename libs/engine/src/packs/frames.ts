import { crc32c } from '@node-rs/crc32';
import type { Check } from '../context';
import { UnusableBlockError } from '../errors';
import type { NativeMapping } from '../native';
import { timeSlice } from '../time-slice';
import type { BlockAddress } from './block';
import { ALIGNMENT_BYTES, type PackFile } from './pack-file';

/*
 * A block is a run of frames: length (u32), checksum (u32), bytes. Each checksum goes on from the one before,
 * and the first from a random seed in the offset table. So frames cannot be lost, swapped or taken for
 * another block's.
 *
 * A span stands where a frame could, and is made to be mapped: zeros up to an aligned offset of the file, the
 * bytes, checksum (u32). An earlier frame gives its length. Zeros fill a block up to a multiple of the
 * alignment, so its spans stay aligned wherever it is copied.
 */

const FRAME_HEADER_BYTES = 8;
const CHECKSUM_BYTES = 4;
export const IO_BYTES = 1 << 20;
/** Enough for the whole block of a tiny partition. */
const READ_AHEAD_BYTES = 8 << 10;

/** Bytes of any length, which come to lie in one piece. */
export interface Span {
  pieces: AsyncIterable<Uint8Array>;
}

export type Frame = Uint8Array | Span;

export const END_OF_SECTION = new Uint8Array(0);

function checksumOf(frame: Uint8Array, previous: number): number {
  return crc32c(frame, (previous + frame.length + 1) >>> 0);
}

function paddingAfter(bytes: number): number {
  return (ALIGNMENT_BYTES - (bytes % ALIGNMENT_BYTES)) % ALIGNMENT_BYTES;
}

export function asBytes(values: Float32Array | Uint32Array): Uint8Array {
  return new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
}

export function asUint32s(frame: Uint8Array): Uint32Array {
  const aligned = frame.byteOffset % 4 === 0 ? frame : new Uint8Array(frame);
  return new Uint32Array(aligned.buffer, aligned.byteOffset, aligned.length / 4);
}

export function asFloat32s(frame: Uint8Array): Float32Array {
  const words = asUint32s(frame);
  return new Float32Array(words.buffer, words.byteOffset, words.length);
}

export async function appendFrames(
  file: PackFile,
  seed: number,
  frames: AsyncIterable<Frame>,
): Promise<void> {
  const start = file.size;
  let checksum = seed;
  let pending: Uint8Array[] = [];
  let pendingBytes = 0;
  const add = (bytes: Uint8Array): void => {
    pending.push(bytes);
    pendingBytes += bytes.length;
  };
  const flush = async (): Promise<void> => {
    await file.append(Buffer.concat(pending));
    pending = [];
    pendingBytes = 0;
  };

  for await (const frame of frames) {
    if ('pieces' in frame) {
      add(Buffer.alloc(paddingAfter(file.size + pendingBytes)));
      for await (const piece of frame.pieces) {
        checksum = crc32c(piece, checksum);
        add(piece);
        if (pendingBytes >= IO_BYTES) await flush();
      }
      add(asBytes(Uint32Array.of(checksum)));
    } else {
      checksum = checksumOf(frame, checksum);
      add(asBytes(Uint32Array.of(frame.length, checksum)));
      add(frame);
    }
    if (pendingBytes >= IO_BYTES) await flush();
  }
  add(Buffer.alloc(paddingAfter(file.size + pendingBytes - start)));
  await flush();
}

/** Reads the frames of one block in order. It gives the event loop its turns, and only verified bytes. */
export class FrameReader {
  private offset: number;
  private readonly end: number;
  private checksum: number;
  /** The file's bytes from `offset` on. */
  private ahead: Buffer = Buffer.alloc(0);
  private blockMapping: NativeMapping | undefined;

  constructor(
    private readonly file: PackFile,
    block: Pick<BlockAddress, 'offset' | 'bytes' | 'seed'>,
    private readonly check: Check,
  ) {
    this.offset = block.offset;
    this.end = block.offset + block.bytes;
    this.checksum = block.seed;
  }

  /** A mapping of the file that covers the block. It is open for as long as the reader may be used. */
  mapping(): NativeMapping {
    return (this.blockMapping ??= this.file.map(this.end));
  }

  async next(): Promise<Buffer> {
    const header = await this.take(FRAME_HEADER_BYTES);
    const frame = await this.take(header.readUInt32LE(0));
    if (timeSlice.isSpent()) await timeSlice.next();
    this.check();
    this.checksum = checksumOf(frame, this.checksum);
    this.verify(header.readUInt32LE(4));
    return frame;
  }

  /** The frames up to the next empty one. */
  async *section(): AsyncIterable<Buffer> {
    for (let frame = await this.next(); frame.length > 0; frame = await this.next()) yield frame;
  }

  /** Verifies the span that comes next, and gives its offset in the mapping. */
  async span(length: number): Promise<number> {
    const start = this.offset + paddingAfter(this.offset);
    const end = start + length;
    this.requireRoom(end - this.offset);
    for (let at = start; at < end; at += IO_BYTES) {
      if (timeSlice.isSpent()) await timeSlice.next();
      this.check();
      const bytes = Math.min(IO_BYTES, end - at);
      this.checksum =
        this.mapping().checksumIfResident(at, bytes, this.checksum) ??
        crc32c(await this.read(at, bytes), this.checksum);
    }
    this.ahead = this.ahead.subarray(end - this.offset);
    this.offset = end;
    this.verify((await this.take(CHECKSUM_BYTES)).readUInt32LE());
    return start;
  }

  private verify(stored: number): void {
    if (this.checksum !== stored) throw new UnusableBlockError('a checksum does not match');
  }

  private requireRoom(length: number): void {
    if (!(length <= this.end - this.offset))
      throw new UnusableBlockError('a frame runs past the end of its block');
  }

  /** What the system has cached comes sooner by a copy than by a read on another thread. */
  private read(offset: number, length: number): Buffer | Promise<Buffer> {
    const copy = length <= IO_BYTES ? Buffer.allocUnsafe(length) : undefined;
    return copy && this.mapping().copyIfResident(offset, copy) ? copy : this.file.read(offset, length);
  }

  private async take(length: number): Promise<Buffer> {
    this.requireRoom(length);
    if (length > this.ahead.length)
      this.ahead = await this.read(this.offset, Math.min(this.end - this.offset, length + READ_AHEAD_BYTES));
    const bytes = this.ahead.subarray(0, length);
    this.ahead = this.ahead.subarray(length);
    this.offset += length;
    return bytes;
  }
}
