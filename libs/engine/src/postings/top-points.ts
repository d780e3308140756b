import type { Check } from '../context';
import { timeSlice } from '../time-slice';
import { compareScored, type Scored } from './best';
import type { InvertedIndex } from './inverted-index';
import { MaxScore, type ScoredQuery } from './max-score';

const SLOTS_PER_STEP = 128;

/** The points that pass a filter. */
export interface Selection {
  /** Right for every slot that was not written since they were asked for. */
  bits: Uint32Array;
  /** False for a slot that was. */
  has(slot: number): boolean;
}

export interface TopRequest<Result> {
  query: ScoredQuery;
  k: number;
  idAt: (slot: number) => string;
  select?: (() => Promise<Selection>) | undefined;
  /** Gets the points, best first, in the step in which they are known to be current. */
  finish: (points: Scored[], work: { touched: number; completed: number }) => Result;
}

/** Notes the slots that are written while a search runs, and scores what they hold now. */
class Rewrites {
  readonly slots = new Set<number>();
  readonly scores = new Map<number, number>();
  private readonly unscored = new Set<number>();

  slotWritten(slot: number): void {
    this.slots.add(slot);
    this.scores.delete(slot);
    this.unscored.add(slot);
  }

  /** Leaves one step's worth, and what is written meanwhile. */
  async scoreMost(search: MaxScore, check: Check): Promise<void> {
    for (let left = this.unscored.size; left > SLOTS_PER_STEP; left -= SLOTS_PER_STEP) {
      await timeSlice.pace();
      check();
      this.score(search, SLOTS_PER_STEP);
    }
  }

  score(search: MaxScore, limit = Infinity): void {
    if (this.unscored.size === 0) return;
    const scoreOf = search.scorer();
    let left = limit;
    for (const slot of this.unscored) {
      if (left-- === 0) return;
      this.unscored.delete(slot);
      const score = scoreOf(slot);
      if (score !== undefined) this.scores.set(slot, score);
    }
  }
}

/**
 * The best k documents as they are when the search ends. The scan pauses for writes, so the slots written meanwhile
 * are scored again at the end. If that leaves room for a document that the scan let go, it runs once more and keeps
 * twice as many, which outruns any rate of writes.
 */
export async function topPoints<Result>(
  index: InvertedIndex,
  { query, k, idAt, select, finish }: TopRequest<Result>,
  check: Check,
): Promise<Result> {
  const rewrites = new Rewrites();
  const unwatch = index.watch(rewrites);
  try {
    let selection = select && (await select());
    const search = new MaxScore(index, query, idAt, selection?.bits);
    for (let limit = k; ; limit *= 2) {
      const { kept, floor } = await search.best(limit, check);
      if (rewrites.slots.size > 0) {
        await rewrites.scoreMost(search, check);
        selection = await select?.();
      }
      check();
      rewrites.score(search);
      const points = kept.filter(({ slot }) => !rewrites.slots.has(slot));
      for (const [slot, score] of rewrites.scores) {
        const isCandidate = score >= (floor?.score ?? -Infinity) && (selection?.has(slot) ?? true);
        if (isCandidate) points.push({ slot, id: idAt(slot), score });
      }
      const last = points.sort(compareScored)[k - 1];
      if (!floor || (last && compareScored(last, floor) <= 0)) return finish(points.slice(0, k), search);
    }
  } finally {
    unwatch();
  }
}
