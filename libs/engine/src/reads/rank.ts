import { performance } from 'node:perf_hooks';
import type { Contents } from '../contents';
import type { Check } from '../context';
import type { Matches } from '../filters/matches';
import { toHits } from '../hits';
import type { InvertedIndex } from '../postings/inverted-index';
import type { ScoredQuery } from '../postings/max-score';
import { topPoints } from '../postings/top-points';
import { dotProductQuery, SparseIndex } from '../sparse';
import { TextIndex } from '../text';
import type { Hit, TermQuery, TextStatistics } from '../types';

type Rankable = Pick<Contents, 'points' | 'attributes'>;

/** The text fields changed during a search, so its index is no longer told of writes. */
class IndexReplacedError extends Error {
  override readonly name = 'IndexReplacedError';
}

export async function textStatisticsOf(
  { attributes }: Rankable,
  text: string,
  check: Check,
): Promise<TextStatistics> {
  return ((await attributes.text(check)) ?? new TextIndex([])).statistics(text);
}

/** The best points by BM25 or by a sparse dot product. `check` is called after every pause. */
export async function rankContents(contents: Rankable, query: TermQuery, check: Check): Promise<Hit[]> {
  const { attributes } = contents;
  const { terms } = query;
  if (terms.kind === 'sparse') {
    const { postings } = attributes.sparse ?? new SparseIndex();
    return rank(contents, postings, dotProductQuery(terms.vector), query, check);
  }
  for (;;) {
    const found = await attributes.text(check);
    const index = found ?? new TextIndex([]);
    try {
      return await rank(contents, index.postings, index.query(terms.text, terms.statistics), query, () => {
        check();
        if (attributes.finishedText() !== found) throw new IndexReplacedError();
      });
    } catch (error) {
      if (!(error instanceof IndexReplacedError)) throw error;
    }
  }
}

function rank(
  { points, attributes }: Rankable,
  index: InvertedIndex,
  scored: ScoredQuery,
  { k, filter, withPayload, onPlan, onContents }: TermQuery,
  check: Check,
): Promise<Hit[]> {
  const startMs = performance.now();
  let filterMs = 0;
  let matches: Matches | undefined;
  const select = async (): Promise<Matches> => {
    const beforeMs = performance.now();
    matches = await attributes.matching(filter, check);
    filterMs += performance.now() - beforeMs;
    return matches;
  };
  return topPoints(
    index,
    {
      query: scored,
      k,
      idAt: (slot) => points.idAt(slot)!,
      select: filter?.length ? select : undefined,
      finish(best, { touched, completed }) {
        onPlan?.({
          strategy: 'postings',
          points: points.size,
          matches: matches?.count ?? points.size,
          ef: 0,
          candidates: touched,
          reranked: completed,
          indexedPaths: matches?.indexedPaths ?? [],
          scannedPaths: matches?.scannedPaths ?? [],
          filterMs,
          searchMs: performance.now() - startMs - filterMs,
        });
        const slots = best.map(({ slot }) => slot);
        const scores = best.map(({ score }) => score);
        // Subtracting from zero never gives -0.
        const distances = scores.map((score) => 0 - score);
        return toHits(points, slots, { withPayload, onContents, scores, distances });
      },
    },
    check,
  );
}
