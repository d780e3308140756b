import { VarintReader, type VarintWriter } from './encoding';

// An address is a page's number and an offset in units of four bytes.
const OFFSET_BITS = 18;
const MAX_PAGES = 2 ** (32 - OFFSET_BITS) - 1;
const MAX_PAGE_BYTES = 4 << OFFSET_BITS;
const MIN_PAGE_BYTES = 1024;
const NO_ADDRESS = 0xffffffff;
/** The objects behind a typed array, roughly. */
export const ARRAY_OVERHEAD_BYTES = 200;

/** There are four size classes to each doubling, so a run wastes less than a fifth of its room. */
function classOf(bytes: number): number {
  const last = (bytes - 1) >>> 2;
  const shift = Math.max(0, 29 - Math.clz32(last));
  return 4 * shift + (last >>> shift);
}

function bytesOfClass(sizeClass: number): number {
  const shift = Math.max(0, (sizeClass >>> 2) - 1);
  return 4 * ((sizeClass - 4 * shift + 1) << shift);
}

/**
 * Holds many short runs of bytes without an object for each. A run has at least one byte, and its owner remembers
 * how many. Pages start small and never move, so a tiny arena is cheap and a large one grows without a pause.
 */
export class Arena {
  private readonly pages: Uint8Array[] = [];
  /** The first free run of each class. A free run starts with the address of the next. */
  private readonly freeRuns: number[] = [];
  private usedBytesOfLastPage = 0;
  memoryBytes = 0;

  pageOf(address: number): Uint8Array {
    return this.pages[address >>> OFFSET_BITS]!;
  }

  offsetOf(address: number): number {
    return 4 * (address & ((1 << OFFSET_BITS) - 1));
  }

  read(address: number): VarintReader {
    return new VarintReader(this.pageOf(address), this.offsetOf(address));
  }

  store(run: VarintWriter): number {
    const address = this.allocate(run.length);
    run.copyTo(this.pageOf(address), this.offsetOf(address));
    return address;
  }

  /** Replaces the bytes from `from` to `to` of a run with `patch`. Returns the run's address, which may be new. */
  splice(address: number, bytes: number, from: number, to: number, patch: VarintWriter): number {
    const newBytes = bytes - (to - from) + patch.length;
    const page = this.pageOf(address);
    const start = this.offsetOf(address);
    if (classOf(newBytes) === classOf(bytes)) {
      if (to < bytes) page.copyWithin(start + from + patch.length, start + to, start + bytes);
      patch.copyTo(page, start + from);
      return address;
    }
    const moved = this.allocate(newBytes);
    const target = this.pageOf(moved);
    const offset = this.offsetOf(moved);
    for (let i = 0; i < from; i++) target[offset + i] = page[start + i]!;
    patch.copyTo(target, offset + from);
    for (let i = to; i < bytes; i++) target[offset + i + newBytes - bytes] = page[start + i]!;
    this.free(address, bytes);
    return moved;
  }

  free(address: number, bytes: number): void {
    const sizeClass = classOf(bytes);
    const next = this.freeRuns[sizeClass] ?? NO_ADDRESS;
    const page = this.pageOf(address);
    const offset = this.offsetOf(address);
    for (let i = 0; i < 4; i++) page[offset + i] = next >>> (8 * i);
    this.freeRuns[sizeClass] = address;
  }

  private allocate(bytes: number): number {
    const sizeClass = classOf(bytes);
    const address = this.freeRuns[sizeClass] ?? NO_ADDRESS;
    if (address === NO_ADDRESS) return this.extend(bytesOfClass(sizeClass));
    const page = this.pageOf(address);
    const offset = this.offsetOf(address);
    let next = 0;
    for (let i = 0; i < 4; i++) next |= page[offset + i]! << (8 * i);
    this.freeRuns[sizeClass] = next >>> 0;
    return address;
  }

  private extend(bytes: number): number {
    if (this.usedBytesOfLastPage + bytes > (this.pages.at(-1)?.length ?? 0)) {
      if (this.pages.length === MAX_PAGES) throw new RangeError('an inverted index is limited to 16 GiB');
      // A run that is longer than the largest page has one to itself.
      const usual = Math.min(MAX_PAGE_BYTES, Math.max(MIN_PAGE_BYTES, Math.floor(this.memoryBytes / 2)));
      const page = new Uint8Array(Math.max(usual, bytes));
      this.pages.push(page);
      this.memoryBytes += page.length + ARRAY_OVERHEAD_BYTES;
      this.usedBytesOfLastPage = 0;
    }
    const address = (this.pages.length - 1) * 2 ** OFFSET_BITS + this.usedBytesOfLastPage / 4;
    this.usedBytesOfLastPage += bytes;
    return address;
  }
}
