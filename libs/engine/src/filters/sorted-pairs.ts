/** A full block is split, and one that is mostly empty is merged with a neighbour. */
const BLOCK_PAIRS = 512;
const FIRST_BLOCK_PAIRS = 64;
/** Three objects and a buffer. */
const BLOCK_OVERHEAD_BYTES = 400;

/** Pairs `from` to `to` of a block. Valid until the next write. */
export interface Run {
  keys: Float64Array;
  slots: Int32Array;
  from: number;
  to: number;
}

/** Slots that sort before and after every real one, to say whether a key itself is in a range. */
export const BEFORE_SLOTS = -1;
export const AFTER_SLOTS = 2 ** 31;

class Block {
  readonly keys: Float64Array;
  readonly slots: Int32Array;
  size = 0;

  constructor(capacity: number) {
    this.keys = new Float64Array(new ArrayBuffer(12 * capacity), 0, capacity);
    this.slots = new Int32Array(this.keys.buffer, 8 * capacity, capacity);
  }

  get memoryBytes(): number {
    return BLOCK_OVERHEAD_BYTES + 12 * this.keys.length;
  }

  isBefore(position: number, key: number, slot: number): boolean {
    const own = this.keys[position]!;
    return own < key || (own === key && this.slots[position]! < slot);
  }

  /** The first position that is not before the pair. */
  find(key: number, slot: number): number {
    if (this.size === 0 || this.isBefore(this.size - 1, key, slot)) return this.size;
    let low = 0;
    for (let high = this.size - 1; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.isBefore(middle, key, slot)) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Moves the pairs of `other` from `from` on to the end of this block. */
  take(other: Block, from: number): this {
    this.keys.set(other.keys.subarray(from, other.size), this.size);
    this.slots.set(other.slots.subarray(from, other.size), this.size);
    this.size += other.size - from;
    other.size = from;
    return this;
  }

  shift(from: number, by: 1 | -1): void {
    if (from < this.size) {
      this.keys.copyWithin(from + by, from, this.size);
      this.slots.copyWithin(from + by, from, this.size);
    }
    this.size += by;
  }
}

/** Distinct (key, slot) pairs in order, in a list of blocks. Invariant: no block is empty between calls. */
export class SortedPairs {
  memoryBytes = 0;
  private readonly blocks: Block[] = [];

  /** The pair must be absent. Adding in order is fastest, and leaves the blocks full. */
  add(key: number, slot: number): void {
    if (this.blocks.length === 0) this.replace(0, 0, new Block(FIRST_BLOCK_PAIRS));
    const at = this.blockOf(key, slot);
    let block = this.blocks[at]!;
    let position = block.find(key, slot);
    if (block.size === BLOCK_PAIRS) {
      // New points have rising slots, so more are likely to follow one that ends its key.
      const isAppended = block.keys[position] !== key && block.keys[position - 1] === key;
      const kept = Math.max(BLOCK_PAIRS / 2, isAppended || position === BLOCK_PAIRS ? position : 0);
      const upper = new Block(BLOCK_PAIRS).take(block, kept);
      this.replace(at + 1, 0, upper);
      if (position >= kept) [block, position] = [upper, position - kept];
    } else if (block.size === block.keys.length) {
      block = new Block(2 * block.size).take(block, 0);
      this.replace(at, 1, block);
    }
    block.shift(position, 1);
    block.keys[position] = key;
    block.slots[position] = slot;
  }

  /** The pair must be present. */
  delete(key: number, slot: number): void {
    const at = this.blockOf(key, slot);
    const block = this.blocks[at]!;
    block.shift(block.find(key, slot) + 1, -1);
    if (block.size === 0) this.replace(at, 1);
    else if (!this.mergeWithNext(at) && at > 0) this.mergeWithNext(at - 1);
  }

  /**
   * The pairs from (`key`, `slot`) up to but without (`endKey`, `endSlot`). Writes may come between two
   * runs: pairs still rise, and one that stays throughout is given once.
   */
  *runs(key: number, slot: number, endKey: number, endSlot: number): Iterable<Run> {
    while (this.blocks.length > 0) {
      const block = this.blocks[this.blockOf(key, slot)]!;
      const from = block.find(key, slot);
      const to = block.find(endKey, endSlot);
      if (from >= to) return;
      const isLast = to < block.size;
      key = block.keys[to - 1]!;
      slot = block.slots[to - 1]! + 1;
      yield { keys: block.keys, slots: block.slots, from, to };
      if (isLast) return;
    }
  }

  /** The first block whose last pair is not before this one, or else the last block. */
  private blockOf(key: number, slot: number): number {
    let low = 0;
    for (let high = this.blocks.length - 1; low < high;) {
      const middle = (low + high) >>> 1;
      const block = this.blocks[middle]!;
      if (block.isBefore(block.size - 1, key, slot)) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  private mergeWithNext(at: number): boolean {
    const block = this.blocks[at]!;
    const next = this.blocks[at + 1];
    if (!next || block.size + next.size > 0.75 * BLOCK_PAIRS) return false;
    block.take(next, 0);
    this.replace(at + 1, 1);
    return true;
  }

  private replace(at: number, count: number, ...blocks: Block[]): void {
    for (const old of this.blocks.splice(at, count, ...blocks)) this.memoryBytes -= old.memoryBytes;
    for (const block of blocks) this.memoryBytes += block.memoryBytes;
  }
}
