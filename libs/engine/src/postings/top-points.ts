import type { Check } from '../context';
import { compareScored, type Scored } from './best';
import type { InvertedIndex } from './inverted-index';
import { MaxScore, type ScoredQuery } from './max-score';

/** The points that pass a filter. */
export interface Selection {
  /** Right for every slot that was not written since the search began. */
  bitmap: Uint32Array;
  matchesNow(slot: number): boolean;
}

export interface TopRequest<Result> {
  query: ScoredQuery;
  k: number;
  idAt: (slot: number) => string;
  select?: (() => Promise<Selection>) | undefined;
  /** Gets the points, best first, in the step in which they are known to be current. */
  finish: (points: Scored[], work: { touched: number; completed: number }) => Result;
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
  const written = new Set<number>();
  const unwatch = index.watch({ slotWritten: (slot) => written.add(slot) });
  try {
    const selection = select && (await select());
    const search = new MaxScore(index, query, idAt, selection?.bitmap);
    for (let limit = k; ; limit *= 2) {
      const { kept, floor } = await search.best(limit, check);
      check();
      const points = kept.filter(({ slot }) => !written.has(slot));
      if (written.size > 0) {
        const scoreOf = search.scorer();
        for (const slot of written) {
          const score = scoreOf(slot);
          if (score === undefined || score < (floor?.score ?? -Infinity)) continue;
          if (!selection || selection.matchesNow(slot)) points.push({ slot, id: idAt(slot), score });
        }
      }
      const last = points.sort(compareScored)[k - 1];
      if (!floor || (last && compareScored(last, floor) <= 0)) return finish(points.slice(0, k), search);
    }
  } finally {
    unwatch();
  }
}
