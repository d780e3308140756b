import type { Check } from '../context';
import { lowestBit } from '../filters/bitmap';
import { timeSlice } from '../time-slice';
import { Best } from './best';
import { hasBitBetween } from './bitmaps';
import { NO_TERM } from './dictionary';
import type { InvertedIndex } from './inverted-index';
import { decoded } from './posting-lists';

/** Windows start small, because nothing can be skipped before the first one has set a threshold. */
const MIN_WINDOW_SLOTS = 128;
const MAX_WINDOW_SLOTS = 4096;
/** Keeps a window of a query with many terms to about a millisecond. */
const MAX_WINDOW_POSTINGS = 128 * 1024;
/** Covers the rounding of float32 bounds, and of sums taken in another order. */
const SLACK = 1e-6;

/**
 * A document's score is the sum of `score` over the terms that it has, added in the order of `terms`. That order
 * depends on no index, so every partition rounds alike. Skipping works best with the weightiest terms first.
 */
export interface ScoredQuery {
  terms: readonly { key: string; weight: number }[];
  score(weight: number, value: number, documentLength: number): number;
  /** At least the score of any posting whose traits lie within these. */
  bound(weight: number, high: number, low: number): number;
}

/** A term of the query that the index has. */
interface Cursor {
  weight: number;
  blocks: readonly number[];
  /** The first block that reaches the window. */
  place: number;
  /** The most that this term and all later ones can add to a document of the window. */
  reach: number;
}

// A window is scored without a pause, so all searches share these. Between windows `sums` and `seen` are zero.
const sums = new Float64Array(MAX_WINDOW_SLOTS);
const seen = new Uint32Array(MAX_WINDOW_SLOTS / 32);
const allowed = new Uint32Array(MAX_WINDOW_SLOTS / 32);

/**
 * Block-max MaxScore, one window of slots after another. Within a window the terms are added one by one. Once the
 * remaining terms together cannot lift a new document to the threshold, they are read only for the documents
 * already seen, and those are dropped as they become hopeless. A tie with the threshold is never dropped.
 */
export class MaxScore {
  /** Documents that got a part of their score, and those that got all of it. */
  touched = 0;
  completed = 0;
  private cursors: Cursor[] = [];
  private revision = -1;

  constructor(
    private readonly index: InvertedIndex,
    private readonly query: ScoredQuery,
    private readonly idAt: (slot: number) => string,
    /** The slots that may be hits. Those past its end may not. */
    private readonly mask: Uint32Array | undefined,
  ) {}

  /** Writes go on between the windows. What the result says of a slot that was written meanwhile is void. */
  async best(limit: number, check: Check): Promise<Best> {
    const best = new Best(limit);
    const end = Math.min(this.index.slotCount, 32 * (this.mask?.length ?? Infinity));
    this.revision = -1;
    for (let from = 0, width = MIN_WINDOW_SLOTS; from < end;) {
      if (timeSlice.isSpent()) await timeSlice.next();
      check();
      if (this.revision !== this.index.revision) this.openCursors();
      if (this.cursors.length === 0) break;
      this.scoreWindow(from, width, best);
      from += width;
      if (width < MAX_WINDOW_SLOTS && 2 * width * this.cursors.length <= MAX_WINDOW_POSTINGS) width *= 2;
    }
    return best;
  }

  /** Scores single documents as they are now, with the same rounding. Undefined for one without a term of the query. */
  scorer(): (slot: number) => number | undefined {
    const { index, query } = this;
    const places = new Map(query.terms.map(({ key }, place) => [index.find(key), place]));
    return (slot) => {
      const document = index.documentAt(slot);
      const shared = document?.terms.flatMap((term, i) => {
        const place = places.get(term);
        return place === undefined ? [] : [{ place, value: document.values[i]! }];
      });
      if (!document || !shared?.length) return undefined;
      return shared
        .sort((a, b) => a.place - b.place)
        .reduce(
          (sum, { place, value }) => sum + query.score(query.terms[place]!.weight, value, document.length),
          0,
        );
    };
  }

  private openCursors(): void {
    const { index } = this;
    this.revision = index.revision;
    this.cursors = [];
    for (const { key, weight } of this.query.terms) {
      const term = index.find(key);
      if (term !== NO_TERM)
        this.cursors.push({ weight, blocks: index.lists.blocksOf(term), place: 0, reach: 0 });
    }
  }

  private scoreWindow(from: number, width: number, best: Best): void {
    const words = width >>> 5;
    if (this.mask) for (let i = 0; i < words; i++) allowed[i] = this.mask[(from >>> 5) + i] ?? 0;
    else allowed.fill(0xffffffff, 0, words);
    if (!hasBitBetween(allowed, 0, width - 1)) return;

    this.boundWindow(from, width);
    const threshold = best.floor?.score ?? -Infinity;
    for (const cursor of this.cursors) {
      const admitsNew = cursor.reach >= threshold;
      if (!admitsNew && !dropHopeless(words, threshold - cursor.reach)) return;
      this.addTerm(cursor, from, width, admitsNew ? allowed : seen);
    }

    for (let word = 0; word < words; word++) {
      for (let bits = seen[word]!; bits !== 0; bits &= bits - 1) {
        const at = 32 * word + lowestBit(bits);
        const score = sums[at]!;
        sums[at] = 0;
        this.completed++;
        if (score >= (best.floor?.score ?? -Infinity))
          best.offer({ slot: from + at, id: this.idAt(from + at), score });
      }
      seen[word] = 0;
    }
  }

  private boundWindow(from: number, width: number): void {
    const { lists } = this.index;
    let reach = 0;
    for (let i = this.cursors.length - 1; i >= 0; i--) {
      const cursor = this.cursors[i]!;
      const { blocks, weight } = cursor;
      cursor.place = lists.seek(blocks, from);
      // A document without the term gets 0.
      let bound = 0;
      for (let place = cursor.place; place < blocks.length; place++) {
        const block = blocks[place]!;
        bound = Math.max(bound, this.query.bound(weight, lists.highOf(block), lists.lowOf(block)));
        if (lists.lastSlotOf(block) >= from + width - 1) break;
      }
      cursor.reach = reach += bound * (1 + SLACK);
    }
  }

  private addTerm({ blocks, place, weight }: Cursor, from: number, width: number, wanted: Uint32Array): void {
    const { index, query } = this;
    const { lists } = index;
    const { slots, values } = decoded;
    for (let next = place, first = 0; next < blocks.length && first < width; next++) {
      const block = blocks[next]!;
      const last = Math.min(width - 1, lists.lastSlotOf(block) - from);
      const count = hasBitBetween(wanted, first, last) ? lists.decode(block) : 0;
      for (let i = 0; i < count; i++) {
        const at = slots[i]! - from;
        if (at > last) break;
        if (at < 0 || (wanted[at >>> 5]! & (1 << at)) === 0) continue;
        if ((seen[at >>> 5]! & (1 << at)) === 0) this.touched++;
        seen[at >>> 5]! |= 1 << at;
        sums[at]! += query.score(weight, values[i]!, index.lengthAt(from + at));
      }
      first = last + 1;
    }
  }
}

/** Forgets the documents whose sum is below `needed`. False if none is left. */
function dropHopeless(words: number, needed: number): boolean {
  let left = 0;
  for (let word = 0; word < words; word++) {
    for (let bits = seen[word]!; bits !== 0; bits &= bits - 1) {
      const at = 32 * word + lowestBit(bits);
      if (sums[at]! + SLACK * Math.abs(sums[at]!) >= needed) continue;
      sums[at] = 0;
      seen[word]! ^= 1 << at;
    }
    left |= seen[word]!;
  }
  return left !== 0;
}
