import { crc32c } from '@node-rs/crc32';
import type { Check } from '../context';
import { UnusableBlockError } from '../errors';
import { timeSlice } from '../time-slice';
import type { BlockAddress } from './offset-table';
import type { PackFile } from './pack-file';

/*
 * A block is a run of frames: length (u32), checksum (u32), bytes. Each checksum goes on from the one before,
 * and the first from a random seed in the offset table. So frames cannot be lost, swapped or taken for
 * another block's.
 */

const FRAME_HEADER_BYTES = 8;
export const IO_BYTES = 1 << 20;

export const END_OF_SECTION = new Uint8Array(0);

function checksumOf(frame: Uint8Array, previous: number): number {
  return crc32c(frame, (previous + frame.length + 1) >>> 0);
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
  frames: AsyncIterable<Uint8Array>,
): Promise<void> {
  let checksum = seed;
  let pending: Uint8Array[] = [];
  let pendingBytes = 0;
  for await (const frame of frames) {
    checksum = checksumOf(frame, checksum);
    const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
    header.writeUInt32LE(checksum, header.writeUInt32LE(frame.length));
    pending.push(header, frame);
    pendingBytes += header.length + frame.length;
    if (pendingBytes < IO_BYTES) continue;
    await file.append(Buffer.concat(pending));
    pending = [];
    pendingBytes = 0;
  }
  await file.append(Buffer.concat(pending));
}

/** Reads the frames of one block in order. It gives the event loop its turns, and only verified bytes. */
export class FrameReader {
  private offset: number;
  private readonly end: number;
  private checksum: number;
  /** The file's bytes from `offset` on. */
  private ahead: Buffer = Buffer.alloc(0);

  constructor(
    private readonly file: PackFile,
    block: BlockAddress,
    private readonly check: Check,
  ) {
    this.offset = block.offset;
    this.end = block.offset + block.bytes;
    this.checksum = block.seed;
  }

  async next(): Promise<Buffer> {
    const header = await this.take(FRAME_HEADER_BYTES);
    const frame = await this.take(header.readUInt32LE(0));
    await timeSlice.pace();
    this.check();
    this.checksum = checksumOf(frame, this.checksum);
    if (this.checksum !== header.readUInt32LE(4)) throw new UnusableBlockError('a checksum does not match');
    return frame;
  }

  /** The frames up to the next empty one. */
  async *section(): AsyncIterable<Buffer> {
    for (let frame = await this.next(); frame.length > 0; frame = await this.next()) yield frame;
  }

  private async take(length: number): Promise<Buffer> {
    const left = this.end - this.offset;
    if (length > left) throw new UnusableBlockError('a frame runs past the end of its block');
    if (length > this.ahead.length)
      this.ahead = await this.file.read(this.offset, Math.min(left, length + IO_BYTES));
    const bytes = this.ahead.subarray(0, length);
    this.ahead = this.ahead.subarray(length);
    this.offset += length;
    return bytes;
  }
}
