import type { Steps } from '../filters/steps';
import { compareIds } from '../ranking';

const MAX_WINDOWS = 4;
/** An object and the heads of two strings. */
const HEAP_BYTES_PER_ENTRY = 104;
const ENTRIES_PER_STEP = 256;

/** A place in an order. */
export interface Place {
  key: string;
  id: string;
}

/** A point that matched, and stood at this place, unless its slot was written after `time`. */
export interface Entry extends Place {
  slot: number;
  time: number;
}

export function comparePlaces(a: Place, b: Place): number {
  if (a.key !== b.key) return a.key < b.key ? -1 : 1;
  return compareIds(a.id, b.id);
}

/**
 * A stretch of a listing, kept so that the next pages need no pass over the partition. Invariant: each point
 * that matched at `time`, stands after `start` and not after `end`, and was not written since, has an entry.
 */
export class ListingWindow {
  memoryBytes = 0;

  constructor(
    /** Names the filter and the order. */
    readonly listing: string,
    public time: number,
    /** Undefined at the start and the end of the whole listing. */
    readonly start: Place | undefined,
    readonly end: Place | undefined,
    /** In order, with outdated ones among them. */
    readonly entries: Entry[],
    /** How many entries it was made for. */
    readonly capacity: number,
  ) {
    for (const entry of entries) this.memoryBytes += bytesOf(entry);
  }

  /** Whether a page after this place may begin here. */
  serves(after: Place | undefined): boolean {
    if (!after) return !this.start;
    return (
      (!this.start || comparePlaces(this.start, after) <= 0) &&
      (!this.end || comparePlaces(after, this.end) <= 0)
    );
  }

  /** The position of the first entry after the place. */
  positionAfter(place: Place | undefined): number {
    let low = 0;
    for (let high = place ? this.entries.length : 0; low < high;) {
      const middle = (low + high) >>> 1;
      if (comparePlaces(this.entries[middle]!, place!) <= 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Ignores an entry outside the window. */
  insert(entry: Entry): void {
    if (!this.serves(entry) || (this.start && comparePlaces(this.start, entry) === 0)) return;
    const position = this.positionAfter(entry);
    const before = this.entries[position - 1];
    if (!before || comparePlaces(before, entry) !== 0) {
      this.entries.splice(position, 0, entry);
      this.memoryBytes += bytesOf(entry);
    } else if (before.time < entry.time) this.entries[position - 1] = entry;
  }
}

function bytesOf({ key, id }: Entry): number {
  return HEAP_BYTES_PER_ENTRY + key.length + id.length;
}

/** The windows of one partition, the most recently used first. */
export class ListingWindows {
  private windows: ListingWindow[] = [];

  get memoryBytes(): number {
    return this.windows.reduce((sum, window) => sum + window.memoryBytes, 0);
  }

  find(listing: string, after: Place | undefined): ListingWindow | undefined {
    return this.windows.find((window) => window.listing === listing && window.serves(after));
  }

  keep(window: ListingWindow, replaced: ListingWindow | undefined): void {
    const others = this.windows.filter((other) => other !== window && other !== replaced);
    this.windows = [window, ...others].slice(0, MAX_WINDOWS);
  }
}

/** Keeps the first `capacity` of the entries that it is offered, in a heap with the last of them on top. */
export class FirstEntries {
  /** Whether any entry was left out. */
  hasOverflowed = false;
  private readonly heap: Entry[] = [];

  constructor(private readonly capacity: number) {}

  offer(entry: Entry): void {
    const { heap } = this;
    if (heap.length === this.capacity) {
      this.hasOverflowed = true;
      if (comparePlaces(entry, heap[0]!) < 0) this.replaceTop(entry, heap.length);
      return;
    }
    let at = heap.length;
    for (; at > 0 && comparePlaces(heap[(at - 1) >>> 1]!, entry) < 0; at = (at - 1) >>> 1)
      heap[at] = heap[(at - 1) >>> 1]!;
    heap[at] = entry;
  }

  /** Array.sort could not pause. No entry may be offered afterwards. */
  *sorted(): Steps<Entry[]> {
    const { heap } = this;
    for (let size = heap.length - 1; size > 0; size--) {
      const displaced = heap[size]!;
      heap[size] = heap[0]!;
      this.replaceTop(displaced, size);
      if (size % ENTRIES_PER_STEP === 0) yield;
    }
    return heap;
  }

  private replaceTop(entry: Entry, size: number): void {
    const { heap } = this;
    let at = 0;
    for (let child = 1; child < size; at = child, child = 2 * at + 1) {
      if (child + 1 < size && comparePlaces(heap[child]!, heap[child + 1]!) < 0) child++;
      if (comparePlaces(entry, heap[child]!) >= 0) break;
      heap[at] = heap[child]!;
    }
    heap[at] = entry;
  }
}
