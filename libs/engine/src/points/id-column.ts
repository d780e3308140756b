import { bytesOf, NO_BYTES, NO_WORDS, roomFor, type TableMemory } from './table-memory';

const LENGTH_BYTES = 2;
/** In a checkpoint, the length of a free slot's id. */
const NO_ID = 0xffff;
export const MAX_ID_BYTES = NO_ID - 1;

function wordsFor(idBytes: number): number {
  return (LENGTH_BYTES + idBytes + 3) >>> 2;
}

/**
 * The id of each slot, as UTF-8 in one buffer. An entry is a length (u16) and the bytes, padded to whole words.
 * A freed entry is wiped, and waits for the next id of its size.
 */
export class IdColumn {
  /** The word at which each slot's entry starts. No entry starts at 0, which marks a free slot. */
  private starts = NO_WORDS;
  private words = NO_WORDS;
  private bytes: Buffer = NO_BYTES;
  private end = 1;
  /** By size in words, the first free entry. Its first word names the next. */
  private freeEntries: number[] | undefined;

  constructor(private readonly memory: TableMemory) {}

  get usedWords(): number {
    return this.end;
  }

  resize(slots: number, words = this.words.length): void {
    this.starts = this.memory.resize(this.starts, slots);
    this.resizeWords(words);
  }

  has(slot: number): boolean {
    return slot < this.starts.length && this.starts[slot] !== 0;
  }

  get(slot: number): string {
    const from = this.firstByteOf(slot);
    return this.bytes.toString('utf8', from, from + this.lengthBefore(from));
  }

  /** Reads all lengths before it decodes, so that the misses of the processor's cache overlap. */
  getMany(slots: readonly number[]): string[] {
    const firstBytes = slots.map((slot) => this.firstByteOf(slot));
    const ends = firstBytes.map((from) => from + this.lengthBefore(from));
    return firstBytes.map((from, i) => this.bytes.toString('utf8', from, ends[i]));
  }

  /** By UTF-8 bytes. */
  compare(a: number, b: number): number {
    const from = this.firstByteOf(b);
    return this.compareWith(a, this.bytes, from, this.lengthBefore(from));
  }

  compareWith(slot: number, other: Uint8Array, otherFrom: number, otherLength: number): number {
    const { bytes } = this;
    const from = this.firstByteOf(slot);
    const length = this.lengthBefore(from);
    for (let i = 0, shared = Math.min(length, otherLength); i < shared; i++) {
      const difference = bytes[from + i]! - other[otherFrom + i]!;
      if (difference !== 0) return difference;
    }
    return length - otherLength;
  }

  hash(slot: number, hashOf: (bytes: Uint8Array, from: number, length: number) => number): number {
    const from = this.firstByteOf(slot);
    return hashOf(this.bytes, from, this.lengthBefore(from));
  }

  /** Gives a free slot the first `length` bytes of `id`. */
  set(slot: number, id: Uint8Array, length: number): void {
    const start = this.allocate(wordsFor(length));
    const { bytes } = this;
    this.words[start] = length;
    for (let i = 0, to = 4 * start + LENGTH_BYTES; i < length; i++) bytes[to + i] = id[i]!;
    this.starts[slot] = start;
  }

  clear(slot: number): void {
    const start = this.starts[slot]!;
    const size = wordsFor(this.words[start]! & 0xffff);
    this.freeEntries ??= [];
    this.words.fill(0, start, start + size);
    this.words[start] = this.freeEntries[size] ?? 0;
    this.freeEntries[size] = start;
    this.starts[slot] = 0;
  }

  /** The entries of slots `from` to `end` in order, with one word for each slot that is not kept. */
  encode(from: number, end: number, isKept: (slot: number) => boolean): Uint8Array {
    const { starts, words } = this;
    const sizeOf = (slot: number): number => wordsFor(words[starts[slot]!]! & 0xffff);
    let total = 0;
    for (let slot = from; slot < end; slot++) total += isKept(slot) ? sizeOf(slot) : 1;
    const entries = new Uint32Array(total);
    for (let slot = from, to = 0; slot < end; slot++) {
      if (!isKept(slot)) entries[to++] = NO_ID;
      else for (let i = 0, size = sizeOf(slot); i < size; i++) entries[to++] = words[starts[slot]! + i]!;
    }
    return bytesOf(entries);
  }

  /** Appends what `encode` gave. */
  restore(from: number, end: number, frame: Uint8Array): void {
    let start = this.append(frame.length / 4);
    this.bytes.set(frame, 4 * start);
    const { starts, words } = this;
    for (let slot = from; slot < end; slot++) {
      const length = words[start]! & 0xffff;
      if (length !== NO_ID) starts[slot] = start;
      start += length === NO_ID ? 1 : wordsFor(length);
    }
  }

  private firstByteOf(slot: number): number {
    return 4 * this.starts[slot]! + LENGTH_BYTES;
  }

  private lengthBefore(firstByte: number): number {
    return this.bytes[firstByte - 2]! | (this.bytes[firstByte - 1]! << 8);
  }

  private allocate(size: number): number {
    const start = this.freeEntries?.[size];
    if (!start) return this.append(size);
    this.freeEntries![size] = this.words[start]!;
    return start;
  }

  private append(size: number): number {
    const start = this.end;
    if (start + size > this.words.length) this.resizeWords(roomFor(start + size, this.words.length));
    this.end += size;
    return start;
  }

  private resizeWords(length: number): void {
    this.words = this.memory.resize(this.words, length);
    this.bytes = bytesOf(this.words);
  }
}
