import type { Arena } from './arena';
import { bitsOfFloat, floatOfBits, type VarintReader, VarintWriter } from './encoding';
import { Rows } from './rows';

const BLOCK_POSTINGS = 64;
/** Neighbours merge when they hold this few together, which leaves room before the next split. */
const MERGED_POSTINGS = 40;
/** A map entry and an array for each list of several blocks, and an element with its slack for each block. */
const DIRECTORY_BYTES = 100;
const DIRECTORY_BYTES_PER_BLOCK = 12;

// The columns of a list.
const POSTINGS = 0;
const LAST_BLOCK = 1;

// The columns of a block.
const ADDRESS = 0;
const BYTES = 1;
const COUNT = 2;
const LAST_SLOT = 3;
const HIGH = 4;
const LOW = 5;

/**
 * Two numbers of a posting from which its score can be bounded. A block keeps the greatest `high` and the least
 * `low` of its postings, as float32.
 */
export interface Traits {
  high(value: number): number;
  low(value: number, documentLength: number): number;
}

/** What the last call of `decode` found. It has room for a block that is about to split. */
export const decoded = {
  slots: new Uint32Array(BLOCK_POSTINGS + 1),
  values: new Uint32Array(BLOCK_POSTINGS + 1),
};

/** A posting within a block's bytes. */
interface Located {
  /** Stands after the posting's gap. */
  reader: VarintReader;
  /** The reader's offset at the start of the block, and the posting's offset from there. */
  start: number;
  from: number;
  /** The slot that the gap counts from, and the posting's own. */
  previous: number;
  found: number;
}

const patch = new VarintWriter();

/**
 * For each term, its postings in the order of slots. A posting is two varints: the gap from the slot before it in
 * its block, and a value. Blocks are edited in place, so there are no tombstones and nothing to merge later.
 *
 * Invariant: no block is empty, and a list's length and its blocks' bounds are those of the present postings.
 */
export class PostingLists {
  private readonly lists = new Rows(2);
  private readonly blocks = new Rows(6);
  /** The blocks of each list that has several. */
  private readonly directories = new Map<number, number[]>();
  private listedBlocks = 0;

  constructor(
    private readonly arena: Arena,
    private readonly traits: Traits,
    private readonly lengthAt: (slot: number) => number,
  ) {}

  get memoryBytes(): number {
    const directories =
      this.directories.size * DIRECTORY_BYTES + this.listedBlocks * DIRECTORY_BYTES_PER_BLOCK;
    return this.lists.memoryBytes + this.blocks.memoryBytes + directories;
  }

  lengthOf(term: number): number {
    return this.lists.get(term, POSTINGS);
  }

  /** Of a list that has postings. Valid until the next write. */
  blocksOf(term: number): readonly number[] {
    return this.directories.get(term) ?? [this.lists.get(term, LAST_BLOCK)];
  }

  /** The place of the first block that ends at or after `slot`; the number of blocks if there is none. */
  seek(blocks: readonly number[], slot: number): number {
    let from = 0;
    for (let to = blocks.length; from < to;) {
      const middle = (from + to) >>> 1;
      if (this.lastSlotOf(blocks[middle]!) < slot) from = middle + 1;
      else to = middle;
    }
    return from;
  }

  lastSlotOf(block: number): number {
    return this.blocks.get(block, LAST_SLOT);
  }

  highOf(block: number): number {
    return floatOfBits(this.blocks.get(block, HIGH));
  }

  lowOf(block: number): number {
    return floatOfBits(this.blocks.get(block, LOW));
  }

  /** Fills `decoded` from position `at` on, and returns the position after the block's last posting. */
  decode(block: number, at = 0): number {
    const { slots, values } = decoded;
    const reader = this.arena.read(this.blocks.get(block, ADDRESS));
    const end = at + this.blocks.get(block, COUNT);
    for (let i = at, slot = 0; i < end; i++) {
      slots[i] = slot += reader.next();
      values[i] = reader.next();
    }
    return end;
  }

  /** The list must not have the slot. */
  add(term: number, slot: number, value: number): void {
    const { lists, blocks } = this;
    lists.reach(term);
    const length = this.lengthOf(term);
    lists.set(term, POSTINGS, length + 1);
    const last = lists.get(term, LAST_BLOCK);
    if (length > 0 && slot < this.lastSlotOf(last)) {
      this.insert(term, slot, value);
    } else if (length > 0 && blocks.get(last, COUNT) < BLOCK_POSTINGS) {
      const bytes = blocks.get(last, BYTES);
      patch.clear().add(slot - this.lastSlotOf(last));
      this.splice(last, bytes, bytes, patch.add(value), 1);
      blocks.set(last, LAST_SLOT, slot);
      this.widenBounds(last, slot, value);
    } else {
      decoded.slots[0] = slot;
      decoded.values[0] = value;
      const block = this.encode(0, 1);
      if (length === 0) lists.set(term, LAST_BLOCK, block);
      else this.replaceBlocks(term, this.blocksOf(term).length, 0, [block]);
    }
  }

  /** The list must have the slot, and `lengthAt` must still know its document. */
  remove(term: number, slot: number): void {
    const { blocks } = this;
    const list = this.blocksOf(term);
    const place = this.seek(list, slot);
    const block = list[place]!;
    this.lists.set(term, POSTINGS, this.lengthOf(term) - 1);
    if (blocks.get(block, COUNT) === 1) {
      this.replaceBlocks(term, place, 1, []);
      return;
    }

    const { reader, start, from, previous } = this.locate(block, slot);
    const value = reader.next();
    patch.clear();
    if (slot === this.lastSlotOf(block)) blocks.set(block, LAST_SLOT, previous);
    else patch.add(slot + reader.next() - previous);
    this.splice(block, from, reader.offset - start, patch, -1);
    const wasHighest = Math.fround(this.traits.high(value)) === this.highOf(block);
    if (wasHighest || Math.fround(this.traits.low(value, this.lengthAt(slot))) === this.lowOf(block)) {
      this.setBounds(block, 0, this.decode(block));
    }
    if (!this.merge(term, list, place)) this.merge(term, list, place - 1);
  }

  private insert(term: number, slot: number, value: number): void {
    const list = this.blocksOf(term);
    const place = this.seek(list, slot);
    const block = list[place]!;
    const { reader, start, from, previous, found } = this.locate(block, slot);
    patch.clear().add(slot - previous);
    this.splice(block, from, reader.offset - start, patch.add(value).add(found - slot), 1);
    this.widenBounds(block, slot, value);
    if (this.blocks.get(block, COUNT) <= BLOCK_POSTINGS) return;
    const count = this.decode(block);
    this.replaceBlocks(term, place, 1, [this.encode(0, count >>> 1), this.encode(count >>> 1, count)]);
  }

  /** Finds the block's first posting at or after `slot`. */
  private locate(block: number, slot: number): Located {
    const reader = this.arena.read(this.blocks.get(block, ADDRESS));
    const start = reader.offset;
    for (let previous = 0; ; reader.next()) {
      const from = reader.offset - start;
      const found = previous + reader.next();
      if (found >= slot) return { reader, start, from, previous, found };
      previous = found;
    }
  }

  private splice(block: number, from: number, to: number, bytes: VarintWriter, addedPostings: number): void {
    const { blocks } = this;
    const oldBytes = blocks.get(block, BYTES);
    blocks.set(block, ADDRESS, this.arena.splice(blocks.get(block, ADDRESS), oldBytes, from, to, bytes));
    blocks.set(block, BYTES, oldBytes - (to - from) + bytes.length);
    blocks.set(block, COUNT, blocks.get(block, COUNT) + addedPostings);
  }

  /** Joins the block at `place` with the next, if they are small enough. */
  private merge(term: number, list: readonly number[], place: number): boolean {
    if (place < 0 || place + 1 >= list.length) return false;
    const first = list[place]!;
    const second = list[place + 1]!;
    if (this.blocks.get(first, COUNT) + this.blocks.get(second, COUNT) > MERGED_POSTINGS) return false;
    this.replaceBlocks(term, place, 2, [this.encode(0, this.decode(second, this.decode(first)))]);
    return true;
  }

  private replaceBlocks(term: number, place: number, count: number, added: number[]): void {
    const known = this.directories.get(term);
    const list = known ?? [this.lists.get(term, LAST_BLOCK)];
    this.listedBlocks -= known?.length ?? 0;
    for (const block of list.splice(place, count, ...added)) {
      this.arena.free(this.blocks.get(block, ADDRESS), this.blocks.get(block, BYTES));
      this.blocks.release(block);
    }
    this.lists.set(term, LAST_BLOCK, list.at(-1) ?? 0);
    if (list.length > 1) {
      this.directories.set(term, list);
      this.listedBlocks += list.length;
    } else if (known) {
      this.directories.delete(term);
    }
  }

  /** Makes a block of a range of `decoded`. */
  private encode(from: number, to: number): number {
    const { blocks } = this;
    const { slots, values } = decoded;
    patch.clear();
    for (let i = from; i < to; i++) patch.add(slots[i]! - (i === from ? 0 : slots[i - 1]!)).add(values[i]!);
    const block = blocks.take();
    blocks.set(block, ADDRESS, this.arena.store(patch));
    blocks.set(block, BYTES, patch.length);
    blocks.set(block, COUNT, to - from);
    blocks.set(block, LAST_SLOT, slots[to - 1]!);
    this.setBounds(block, from, to);
    return block;
  }

  private setBounds(block: number, from: number, to: number): void {
    this.blocks.set(block, HIGH, bitsOfFloat(-Infinity));
    this.blocks.set(block, LOW, bitsOfFloat(Infinity));
    for (let i = from; i < to; i++) this.widenBounds(block, decoded.slots[i]!, decoded.values[i]!);
  }

  private widenBounds(block: number, slot: number, value: number): void {
    const high = this.traits.high(value);
    const low = this.traits.low(value, this.lengthAt(slot));
    if (high > this.highOf(block)) this.blocks.set(block, HIGH, bitsOfFloat(high));
    if (low < this.lowOf(block)) this.blocks.set(block, LOW, bitsOfFloat(low));
  }
}
