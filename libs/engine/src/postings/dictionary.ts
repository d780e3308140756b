import { randomInt } from 'node:crypto';
import type { Arena } from './arena';
import { VarintWriter } from './encoding';
import { Rows } from './rows';

export const NO_TERM = -1;

const HASH = 0;
const KEY_ADDRESS = 1;
/** 0 in a released row. */
const KEY_BYTES = 2;

/** Unknown outside the process, so that no text can be made to collide. Nothing stored depends on it. */
const SEED = randomInt(2 ** 31);
const keyBytes = new VarintWriter();

function hashOf(key: string): number {
  let hash = SEED;
  for (let i = 0; i < key.length; i++) {
    hash = Math.imul(hash ^ key.charCodeAt(i), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return (Math.imul(hash, 0x85ebca6b) >>> 1) ^ (hash >>> 17);
}

/**
 * Numbers the terms of an index. The number of a deleted term is used again. A Map would take three times the
 * memory, all of it on the heap, and stops at 2^24 entries.
 */
export class Dictionary {
  private readonly terms = new Rows(3);
  /** Open addressing with linear probing, at most three quarters full. A bucket holds a term's number plus one. */
  private buckets = new Uint32Array(16);
  private size = 0;

  constructor(private readonly arena: Arena) {}

  /** One more than the highest number ever given. */
  get termCount(): number {
    return this.terms.count;
  }

  get memoryBytes(): number {
    return this.terms.memoryBytes + this.buckets.byteLength;
  }

  has(term: number): boolean {
    return this.terms.get(term, KEY_BYTES) > 0;
  }

  keyOf(term: number): string {
    return this.arena.read(this.terms.get(term, KEY_ADDRESS)).nextString();
  }

  find(key: string): number {
    return this.buckets[this.bucketOf(key, hashOf(key))]! - 1;
  }

  findOrAdd(key: string): number {
    const hash = hashOf(key);
    const bucket = this.bucketOf(key, hash);
    if (this.buckets[bucket] !== 0) return this.buckets[bucket]! - 1;
    const term = this.terms.take();
    this.terms.set(term, HASH, hash);
    this.terms.set(term, KEY_ADDRESS, this.arena.store(keyBytes.clear().addString(key)));
    this.terms.set(term, KEY_BYTES, keyBytes.length);
    this.buckets[bucket] = term + 1;
    if (++this.size > 0.75 * this.buckets.length) this.grow();
    return term;
  }

  delete(term: number): void {
    const { buckets, terms } = this;
    const mask = buckets.length - 1;
    let hole = terms.get(term, HASH) & mask;
    while (buckets[hole] !== term + 1) hole = (hole + 1) & mask;
    // Entries that were pushed past the hole move back into it, so no search ends there too early.
    for (let next = (hole + 1) & mask; buckets[next] !== 0; next = (next + 1) & mask) {
      const home = terms.get(buckets[next]! - 1, HASH);
      if (((next - home) & mask) < ((next - hole) & mask)) continue;
      buckets[hole] = buckets[next]!;
      hole = next;
    }
    buckets[hole] = 0;
    this.arena.free(terms.get(term, KEY_ADDRESS), terms.get(term, KEY_BYTES));
    terms.set(term, KEY_BYTES, 0);
    terms.release(term);
    this.size--;
  }

  /** The bucket that holds the key, or the empty one where it belongs. */
  private bucketOf(key: string, hash: number): number {
    const { buckets, terms } = this;
    const mask = buckets.length - 1;
    for (let bucket = hash & mask; ; bucket = (bucket + 1) & mask) {
      const term = buckets[bucket]! - 1;
      if (term === NO_TERM) return bucket;
      if (terms.get(term, HASH) !== hash) continue;
      if (this.arena.read(terms.get(term, KEY_ADDRESS)).nextEquals(key)) return bucket;
    }
  }

  private grow(): void {
    const buckets = new Uint32Array(2 * this.buckets.length);
    const mask = buckets.length - 1;
    for (let term = 0; term < this.terms.count; term++) {
      if (!this.has(term)) continue;
      let bucket = this.terms.get(term, HASH) & mask;
      while (buckets[bucket] !== 0) bucket = (bucket + 1) & mask;
      buckets[bucket] = term + 1;
    }
    this.buckets = buckets;
  }
}
