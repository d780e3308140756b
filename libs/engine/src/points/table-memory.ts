import type { NativeRuntime } from '../native';

type Column = Float64Array | Uint32Array;

/** Columns start as these, so one that is never used costs nothing. */
export const NO_WORDS: Uint32Array = new Uint32Array(0);
export const NO_DOUBLES: Float64Array = new Float64Array(0);
export const NO_BYTES = Buffer.alloc(0);

const MIN_PAGED_BYTES = 64 << 10;
const pagedBuffers = new WeakSet<Column>();

export function bytesOf(column: Column): Buffer {
  return Buffer.from(column.buffer, column.byteOffset, column.byteLength);
}

/** The length for a column that must hold `needed` values, with room to spare. */
export function roomFor(needed: number, present: number): number {
  return Math.max(needed, present + (present >>> 1));
}

/** Allocates and counts the columns of one point table. They are outside the JavaScript heap, and start as zeros. */
export class TableMemory {
  /** Leaves out what the system can page out. */
  bytes = 0;
  isPaged = false;

  constructor(private readonly runtime: NativeRuntime) {}

  /** A column with the values of `old`, which must not be used again. */
  resize<T extends Column>(old: T, length: number): T {
    if (length === 0 && old.length === 0) return old;
    const Type = old.constructor as new (source: number | ArrayBuffer) => T;
    const bytes = length * old.BYTES_PER_ELEMENT;
    const isPaged = this.isPaged && bytes >= MIN_PAGED_BYTES;
    const column = new Type(isPaged ? this.runtime.allocatePaged(bytes) : length);
    if (isPaged) pagedBuffers.add(column);
    else this.bytes += bytes;
    if (old.length > 0) column.set(old.length > length ? old.subarray(0, length) : old);
    this.free(old);
    return column;
  }

  free(column: Column): void {
    if (pagedBuffers.has(column)) this.runtime.freePaged(column.buffer as ArrayBuffer);
    else this.bytes -= column.byteLength;
  }
}
