import type { FrameReader } from '../packs/frames';
import type { InvertedIndex } from '../postings/inverted-index';
import type { ScoredQuery } from '../postings/max-score';
import { topPoints } from '../postings/top-points';
import type { Generator } from './vectors';

export const carryOn: () => void = () => undefined;

export interface Ranked {
  id: string;
  score: number;
}

interface SlotIndex<Value> {
  postings: InvertedIndex;
  put(slot: number, value: Value): void;
  remove(slot: number): void;
}

/** Plain values by id beside an index of them. Slots are used again, the last freed first, as in a point table. */
export class Corpus<Value, Index extends SlotIndex<Value>> {
  readonly values = new Map<string, Value>();
  readonly ids: (string | undefined)[] = [];
  private readonly slots = new Map<string, number>();
  private readonly free: number[] = [];
  /** Of the last search. */
  work = { touched: 0, completed: 0 };

  constructor(
    public index: Index,
    values: Iterable<[string, Value]> = [],
  ) {
    for (const [id, value] of values) this.put(id, value);
  }

  put(id: string, value: Value): number {
    const slot = this.slots.get(id) ?? this.free.pop() ?? this.ids.length;
    this.slots.set(id, slot);
    this.ids[slot] = id;
    this.values.set(id, value);
    this.index.put(slot, value);
    return slot;
  }

  delete(id: string): number | undefined {
    const slot = this.slots.get(id);
    if (slot === undefined) return undefined;
    this.slots.delete(id);
    this.values.delete(id);
    this.ids[slot] = undefined;
    this.free.push(slot);
    this.index.remove(slot);
    return slot;
  }

  /** `between` is called wherever the search may pause, but for right after the filter has run. */
  top(
    query: ScoredQuery,
    k: number,
    passes?: (value: Value) => boolean,
    between = carryOn,
  ): Promise<Ranked[]> {
    let isSelectionNew = false;
    const select = () => {
      isSelectionNew = true;
      const ids = [...this.ids];
      const values = ids.map((id) => (id === undefined ? undefined : this.values.get(id)));
      const matched = (slot: number): boolean => values[slot] !== undefined && passes!(values[slot]);
      const bits = new Uint32Array(Math.ceil(ids.length / 32));
      for (const slot of ids.keys()) if (matched(slot)) bits[slot >>> 5]! |= 1 << slot;
      const has = (slot: number): boolean =>
        matched(slot) && ids[slot] === this.ids[slot] && values[slot] === this.values.get(ids[slot]!);
      return Promise.resolve({ bits, has });
    };
    return topPoints(
      this.index.postings,
      {
        query,
        k,
        idAt: (slot) => this.ids[slot]!,
        select: passes && select,
        finish: (points, { touched, completed }) => {
          this.work = { touched, completed };
          return points.map(({ id, score }) => ({ id, score }));
        },
      },
      () => {
        if (!isSelectionNew) between();
        isSelectionNew = false;
      },
    );
  }

  /** Every point that `scoreOf` gives a score, best first. The ids must be ASCII. */
  ranking(scoreOf: (value: Value) => number | undefined): Ranked[] {
    const ranked: Ranked[] = [];
    for (const [id, value] of this.values) {
      const score = scoreOf(value);
      if (score !== undefined) ranked.push({ id, score });
    }
    return ranked.sort((a, b) => b.score - a.score || (a.id < b.id ? -1 : 1));
  }

  idsIn(bitmap: Uint32Array): (string | undefined)[] {
    const slots = Array.from({ length: 32 * bitmap.length }, (_, slot) => slot);
    return slots
      .filter((slot) => bitmap[slot >>> 5]! & (1 << slot))
      .map((slot) => this.ids[slot])
      .sort();
  }
}

export async function collectFrames(frames: AsyncIterable<Uint8Array>): Promise<Buffer[]> {
  const collected: Buffer[] = [];
  for await (const frame of frames) collected.push(Buffer.from(frame));
  return collected;
}

/** Takes the frames out of the array as it reads them. */
export function readerOf(frames: Buffer[]): Pick<FrameReader, 'next' | 'section'> {
  const next = (): Promise<Buffer> => Promise.resolve(frames.shift()!);
  return {
    next,
    async *section() {
      for (let frame = await next(); frame.length > 0; frame = await next()) yield frame;
    },
  };
}

/** A number below `limit`, the small ones far more often, as with words. */
export function skewed(random: Generator, limit: number): number {
  return Math.floor((limit + 1) ** random.uniform()) - 1;
}
