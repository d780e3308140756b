import { randomInt } from 'node:crypto';
import type { IdColumn } from './id-column';
import { NO_WORDS, type TableMemory } from './table-memory';

const MAX_LOAD = 0.8;
/** Unknown to clients, so that they cannot choose ids that collide. */
const SEED = randomInt(2 ** 32);

function hashOf(bytes: Uint8Array, from: number, length: number): number {
  let hash = SEED | 0;
  for (let i = 0; i < length; i++) {
    hash = Math.imul(hash ^ bytes[from + i]!, 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  hash = Math.imul(hash, 0x85ebca6b);
  return hash ^ (hash >>> 16);
}

/**
 * Finds the slot of an id, by linear probing. It is built for the first write, so a partition that is only read
 * has none. An entry is slot + 1 in the bits of the mask, and the id's hash in those above.
 *
 * Entries are never removed: one whose slot is free, or has another id by now, matches nothing.
 */
export class IdLookup {
  private entries = NO_WORDS;
  private used = 0;
  /** The slots from `entered` to `toEnter` are still missing. */
  private entered = 0;
  private toEnter = 0;

  constructor(
    private readonly memory: TableMemory,
    private readonly ids: IdColumn,
  ) {}

  /** Works towards room for `count` more ids, entering at most `limit` slots. True once the lookup is usable. */
  prepare(slotCount: number, count: number, limit: number): boolean {
    if (Math.max(this.used, slotCount) + count >= MAX_LOAD * this.entries.length) {
      this.clear();
      const length = 2 ** Math.ceil(Math.log2(1.5 * (slotCount + count + 2)));
      this.entries = this.memory.resize(NO_WORDS, length);
      this.toEnter = slotCount;
    }
    for (const end = Math.min(this.toEnter, this.entered + limit); this.entered < end; this.entered++) {
      if (this.ids.has(this.entered)) this.add(this.entered);
    }
    return this.entered === this.toEnter;
  }

  /** The slot whose id is the first `length` bytes of `id`, or -1. */
  find(id: Uint8Array, length: number): number {
    const { entries, ids } = this;
    const mask = entries.length - 1;
    const hash = hashOf(id, 0, length);
    for (let at = hash & mask; entries[at] !== 0; at = (at + 1) & mask) {
      if (((entries[at]! ^ hash) & ~mask) !== 0) continue;
      const slot = (entries[at]! & mask) - 1;
      if (ids.has(slot) && ids.compareWith(slot, id, 0, length) === 0) return slot;
    }
    return -1;
  }

  add(slot: number): void {
    const { entries } = this;
    const mask = entries.length - 1;
    const hash = this.ids.hash(slot, hashOf);
    let at = hash & mask;
    while (entries[at] !== 0) at = (at + 1) & mask;
    entries[at] = (hash & ~mask) | (slot + 1);
    this.used++;
  }

  clear(): void {
    this.memory.free(this.entries);
    this.entries = NO_WORDS;
    this.used = this.entered = this.toEnter = 0;
  }
}
