import type { Contents } from './contents';
import { NativeGraph } from './graphs/native-graph';
import { choose } from './planner';
import { GRAPH_POINTS } from './rebuild';
import { hitsOfLastSearch, isPlain, pairsOfLastSearch } from './search';
import { timeSlice } from './time-slice';
import type { Hit, Query } from './types';

/** Fewer are answered before a helper is awake. */
export const MIN_SHARED_QUERIES = 8;
/** About what one slice of the event loop gets through. The others would be planned in vain. */
const MAX_SHARED_QUERIES = 128;

const efforts = new Float64Array(3 * MAX_SHARED_QUERIES);

/**
 * Answers the next of `queries` on several threads, for the rest of the time slice, and adds their hits to
 * `results`. The helpers go on searching while this thread makes hits. False if the next one must go alone.
 */
export function searchTogether(
  { index, points }: Contents,
  queries: readonly Query[],
  results: Hit[][],
): boolean {
  if (!index || points.size < GRAPH_POINTS || (index.graph && !(index.graph instanceof NativeGraph)))
    return false;
  const first = results.length;
  const vectors: Float32Array[] = [];
  for (const query of queries.slice(first, first + MAX_SHARED_QUERIES)) {
    if (!isPlain(query)) break;
    const { ef, depth } = choose(index, query);
    const at = 3 * vectors.length;
    efforts[at] = query.k;
    efforts[at + 1] = ef;
    efforts[at + 2] = depth;
    vectors.push(index.storedForm(query.vector));
  }
  if (vectors.length < MIN_SHARED_QUERIES) return false;

  const { nodes } = index;
  nodes.startBatch(vectors, efforts);
  try {
    for (let nth = 0, end = vectors.length; nth < end; nth++) {
      const count = nodes.awaitAnswer(nth, pairsOfLastSearch);
      if (count < 0) return false;
      results.push(hitsOfLastSearch(points, index, count, queries[first + nth]!));
      if (timeSlice.isSpent()) end = nodes.stopBatch();
    }
    return true;
  } finally {
    nodes.stopBatch();
  }
}
