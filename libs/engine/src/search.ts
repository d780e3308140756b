import { performance } from 'node:perf_hooks';
import type { Contents } from './contents';
import type { Check } from './context';
import type { Matches } from './filters/matches';
import { nodeMaskOf } from './filters/node-mask';
import { runPaced, type Steps } from './filters/steps';
import type { NodeMask } from './graphs/graph';
import { toHits } from './hits';
import { resumeSearch, searchIndex, type IndexPlan, type IndexRequest } from './planner';
import { NO_SLOT, type PointTable } from './point-table';
import type { Hit, Metric, Query } from './types';
import type { VectorIndex } from './vector-index';

/** Searches with more results than this take the slow path. */
export const pairsOfLastSearch = new Float64Array(2 * 1024);
const VECTOR_BYTES_PER_STEP = 512 * 1024;
const NO_WORK: IndexPlan = { strategy: 'scan', ef: 0, candidates: 0, reranked: 0 };

/** The best points: a slot and a key for each. */
interface Selection {
  slots: number[];
  keys: number[];
}

/** Answers at once, without a promise, if the query is light. `check` is called after every pause. */
export function searchContents(contents: Contents, query: Query, check: Check): Hit[] | Promise<Hit[]> {
  const { index, points } = contents;
  if (!index) throw new RangeError('a partition without dense vectors cannot be searched by vector');
  if (!isPlain(query)) return runPaced(new Search(contents, query).run(), check);

  const request = { vector: query.vector, k: query.k, effort: query.effort };
  const outcome = searchIndex(index, request, pairsOfLastSearch);
  if (outcome < 0) return runPaced(new Search(contents, query).run(outcome), check);
  return hitsOfLastSearch(points, index, outcome, query);
}

export function isPlain({ filter, withVector, onPlan }: Query): boolean {
  return !filter?.length && !withVector && !onPlan;
}

/** For a plain query that found `count` nodes. */
export function hitsOfLastSearch(points: PointTable, index: VectorIndex, count: number, query: Query): Hit[] {
  return hitsOf(points, index, select(points, pairsOfLastSearch, count, query.k, undefined), query);
}

/**
 * Writes go on between its steps. Nodes become points only at the end, in one step and against the filter as
 * it then stands, so no hit is stale or repeated. If writes left too few, or a rebuild renumbered the nodes,
 * the search starts over.
 */
class Search {
  private matches: Matches | undefined;
  private plan = NO_WORK;
  private filterMs = 0;

  constructor(
    private readonly contents: Contents,
    private readonly query: Query,
  ) {}

  /** `ticket` is that of an unfiltered search that has just begun. */
  *run(ticket?: number): Steps<Hit[]> {
    const { contents, query } = this;
    const { vector, k, effort } = query;
    const startMs = performance.now();
    const onPlan = query.onPlan && ((plan: IndexPlan) => (this.plan = plan));
    for (let wanted = k; ; ticket = undefined) {
      const index = contents.index!;
      // Before the mask, which a write during its making can leave with nodes that no longer match.
      const { changeCount } = contents;
      const mask = query.filter?.length ? yield* this.mask(index) : undefined;
      if (contents.index !== index) continue;
      const pairs = yield* this.rankNodes(index, { vector, k: wanted, effort, mask, onPlan }, ticket);
      if (!pairs) continue;
      // Copied, since other searches use the buffer during a pause.
      const ranked = this.matches?.isCurrent === false ? pairs.slice() : pairs;
      if (ranked !== pairs) yield* this.refreshMatches();
      if (contents.index !== index) continue;

      const selection = select(contents.points, ranked, ranked.length / 2, k, this.matches);
      const isEnough = selection.slots.length >= Math.min(k, this.matches?.count ?? contents.points.size);
      // Once every node was asked for, what is missing was written during the search, and need not be seen.
      const isAll = wanted >= (mask?.count ?? index.nodes.size()) && wanted > k;
      if (isEnough || isAll || changeCount === contents.changeCount) {
        const hits = hitsOf(contents.points, index, selection, query);
        if (query.withVector && !(yield* this.addVectors(index, selection, hits))) continue;
        this.report(performance.now() - startMs);
        return hits;
      }
      // Asking for more each time outruns any rate of deletes.
      wanted = Math.min(2 * wanted, k + index.nodes.size());
      yield;
    }
  }

  private *refreshMatches(): Steps<Matches> {
    const startMs = performance.now();
    this.matches = yield* this.contents.attributes.match(this.query.filter);
    this.filterMs += performance.now() - startMs;
    return this.matches;
  }

  /** Of no use if `index` has been replaced by the time it returns. */
  private *mask(index: VectorIndex): Steps<NodeMask | undefined> {
    const { contents } = this;
    const matches = yield* this.refreshMatches();
    const { changeCount, points } = contents;
    if (contents.index !== index || (matches.isCurrent && matches.count === points.size)) return undefined;
    if (matches.mask?.changeCount === changeCount) return matches.mask;
    const startMs = performance.now();
    const mask = yield* nodeMaskOf(points, matches.bits, index.nodes.size());
    this.filterMs += performance.now() - startMs;
    matches.mask = { ...mask, changeCount };
    return mask;
  }

  /** (node, key) pairs, best first, which last until the next pause. Undefined if a rebuild came in between. */
  private *rankNodes(
    index: VectorIndex,
    request: IndexRequest,
    ticket?: number,
  ): Steps<Float64Array | undefined> {
    if (request.mask?.count === 0) return pairsOfLastSearch.subarray(0, 0);
    const outcome = ticket ?? searchIndex(index, request, pairsOfLastSearch);
    if (outcome >= 0) return pairsOfLastSearch.subarray(0, 2 * outcome);
    try {
      for (;;) {
        yield;
        if (this.contents.index !== index) return undefined;
        const pairs = resumeSearch(index, request, outcome);
        if (pairs) return pairs;
      }
    } finally {
      index.nodes.abandon(outcome);
    }
  }

  /** A node's vector never changes, so this may pause. False if a rebuild came in between. */
  private *addVectors(index: VectorIndex, { slots }: Selection, hits: Hit[]): Steps<boolean> {
    const { dimension } = index.shape.settings;
    const nodes = Uint32Array.from(slots, (slot) => this.contents.points.nodeAt(slot));
    const step = Math.ceil(VECTOR_BYTES_PER_STEP / (4 * dimension));
    for (let from = 0; from < nodes.length; from += step) {
      if (from > 0) yield;
      if (this.contents.index !== index) return false;
      const values = index.readVectors(nodes.subarray(from, from + step));
      for (let i = 0; i * dimension < values.length; i++) {
        hits[from + i]!.vector = values.subarray(i * dimension, (i + 1) * dimension);
      }
    }
    return true;
  }

  private report(totalMs: number): void {
    const { matches, filterMs } = this;
    const { size } = this.contents.points;
    this.query.onPlan?.({
      ...this.plan,
      points: size,
      matches: matches?.count ?? size,
      indexedPaths: matches?.indexedPaths ?? [],
      scannedPaths: matches?.scannedPaths ?? [],
      filterMs,
      searchMs: totalMs - filterMs,
    });
  }
}

/** The first k matching points of the ranked nodes. Points with one key, of one node or several, go by id. */
function select(
  points: PointTable,
  pairs: Float64Array,
  count: number,
  k: number,
  matches: Matches | undefined,
): Selection {
  const slots: number[] = [];
  const keys: number[] = [];
  for (let first = 0, end = 1; first < count && slots.length < k; first = end++) {
    const key = pairs[2 * first + 1]!;
    while (end < count && pairs[2 * end + 1] === key) end++;
    const slot = points.firstSlotOf(pairs[2 * first]!);
    if (end > first + 1 || slot === NO_SLOT || points.slotAfter(slot) !== NO_SLOT) {
      for (const tied of firstById(points, pairs.subarray(2 * first, 2 * end), k - slots.length, matches))
        slots.push(tied);
    } else if (!matches || matches.has(slot)) slots.push(slot);
    while (keys.length < slots.length) keys.push(key);
  }
  return { slots, keys };
}

/** The `limit` matching slots with the lowest ids among all points of these nodes, of which there may be very many. */
function firstById(
  points: PointTable,
  pairs: Float64Array,
  limit: number,
  matches: Matches | undefined,
): number[] {
  const byId = (a: number, b: number): number => points.compareIds(a, b);
  let kept: number[] = [];
  let worst: number | undefined;
  for (let i = 0; i < pairs.length; i += 2) {
    for (let slot = points.firstSlotOf(pairs[i]!); slot !== NO_SLOT; slot = points.slotAfter(slot)) {
      if ((matches && !matches.has(slot)) || (worst !== undefined && byId(slot, worst) > 0)) continue;
      if (kept.push(slot) < 2 * limit + 64) continue;
      kept = kept.sort(byId).slice(0, limit);
      worst = kept.at(-1);
    }
  }
  return kept.sort(byId).slice(0, limit);
}

function scoreOf(metric: Metric, key: number): number {
  // Subtracting from zero never gives -0.
  return metric === 'euclidean' || metric === 'hamming' ? 1 / (1 + key) : 0 - key;
}

function distanceOf(metric: Metric, key: number): number {
  return (metric === 'cosine' || metric === 'jaccard' ? 1 : 0) + key;
}

function hitsOf(points: PointTable, index: VectorIndex, { slots, keys }: Selection, query: Query): Hit[] {
  const { metric, dimension } = index.shape.settings;
  return toHits(points, slots, {
    withPayload: query.withPayload,
    onContents: query.onContents,
    vectorBytes: query.withVector ? 4 * dimension : 0,
    scores: keys.map((key) => scoreOf(metric, key)),
    distances: keys.map((key) => distanceOf(metric, key)),
  });
}
