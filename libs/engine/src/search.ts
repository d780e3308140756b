import type { Contents } from './contents';
import type { Check } from './context';
import { searchIndex } from './planner';
import { NO_SLOT, type PointTable } from './point-table';
import { compareIds } from './ranking';
import { timeSlice } from './time-slice';
import type { Hit, Metric, Query } from './types';

/** Searches with more results than this take the slow path. */
const pairsOfLastSearch = new Float64Array(2 * 1024);
const VECTOR_BYTES_PER_STEP = 512 * 1024;

/** The best points: a slot and a key for each. */
interface Selection {
  slots: number[];
  keys: number[];
}

/** Answers at once, without a promise, if the query is light. `check` is called after every pause. */
export function searchContents(contents: Contents, query: Query, check: Check): Hit[] | Promise<Hit[]> {
  const outcome = searchIndex(contents.index, { ...query, onPlan: undefined }, pairsOfLastSearch);
  if (outcome < 0 || query.withVector) return searchInTurns(contents, query, outcome, check);
  return toHits(contents, select(contents.points, pairsOfLastSearch, outcome, query.k), query.withPayload);
}

/**
 * Writes go on between the turns. Nodes become points only at the end, in one step, so no hit is stale or
 * repeated. If deletes left too few, or a rebuild renumbered the nodes, the search starts over.
 */
async function searchInTurns(
  contents: Contents,
  query: Query,
  firstOutcome: number,
  check: Check,
): Promise<Hit[]> {
  for (let outcome = firstOutcome, wanted = query.k; ;) {
    const { index } = contents;
    let pairs: Float64Array | undefined =
      outcome >= 0 ? pairsOfLastSearch.subarray(0, 2 * outcome) : undefined;
    try {
      while (!pairs) {
        if (timeSlice.isSpent()) await timeSlice.next();
        check();
        if (contents.index !== index) break;
        pairs = index.nodes.resume(outcome);
      }
    } finally {
      if (outcome < 0) index.nodes.abandon(outcome);
    }

    if (pairs) {
      const selection = select(contents.points, pairs, pairs.length / 2, query.k);
      if (selection.slots.length >= Math.min(query.k, contents.points.size)) {
        const hits = toHits(contents, selection, query.withPayload);
        if (!query.withVector || (await addVectors(contents, selection, hits, check))) return hits;
      }
      // Asking for more each time outruns any rate of deletes.
      wanted = Math.min(2 * wanted, query.k + contents.index.nodes.size());
    }
    check();
    outcome = searchIndex(contents.index, { ...query, k: wanted, onPlan: undefined }, pairsOfLastSearch);
  }
}

/** The first k points of the ranked nodes. Points with one key, of one node or several, go by id. */
function select(points: PointTable, pairs: Float64Array, count: number, k: number): Selection {
  const slots: number[] = [];
  const keys: number[] = [];
  for (let first = 0, end = 1; first < count && slots.length < k; first = end++) {
    const key = pairs[2 * first + 1]!;
    while (end < count && pairs[2 * end + 1] === key) end++;
    const slot = points.firstSlotOf(pairs[2 * first]!);
    if (end === first + 1 && slot !== NO_SLOT && points.slotAfter(slot) === NO_SLOT) {
      slots.push(slot);
    } else {
      for (const tied of firstById(points, pairs.subarray(2 * first, 2 * end), k - slots.length))
        slots.push(tied);
    }
    while (keys.length < slots.length) keys.push(key);
  }
  return { slots, keys };
}

/** The `limit` slots with the lowest ids among all points of these nodes, of which there may be very many. */
function firstById(points: PointTable, pairs: Float64Array, limit: number): number[] {
  const byId = (a: number, b: number): number => compareIds(points.idAt(a)!, points.idAt(b)!);
  let kept: number[] = [];
  let worst: number | undefined;
  for (let i = 0; i < pairs.length; i += 2) {
    for (let slot = points.firstSlotOf(pairs[i]!); slot !== NO_SLOT; slot = points.slotAfter(slot)) {
      if (worst !== undefined && byId(slot, worst) > 0) continue;
      if (kept.push(slot) < 2 * limit + 64) continue;
      kept = kept.sort(byId).slice(0, limit);
      worst = kept.at(-1);
    }
  }
  return kept.sort(byId).slice(0, limit);
}

function scoreOf(metric: Metric, key: number): number {
  // Subtracting from zero never gives -0.
  return metric === 'euclidean' ? 1 / (1 + key) : 0 - key;
}

function distanceOf(metric: Metric, key: number): number {
  return (metric === 'cosine' ? 1 : 0) + key;
}

function toHits({ points, index }: Contents, { slots, keys }: Selection, withPayload: boolean): Hit[] {
  const { metric } = index.shape.settings;
  const payloads = withPayload ? points.readPayloads(slots) : undefined;
  const buffer = payloads?.buffer;
  let offset = payloads?.byteOffset ?? 0;
  const hits: Hit[] = [];
  for (let i = 0; i < slots.length; i++) {
    const slot = slots[i]!;
    const payloadBytes = points.payloadBytesAt(slot);
    hits.push({
      id: points.idAt(slot)!,
      version: points.versionAt(slot),
      score: scoreOf(metric, keys[i]!),
      distance: distanceOf(metric, keys[i]!),
      payload: buffer && new Uint8Array(buffer, offset, payloadBytes),
      vector: undefined,
    });
    offset += payloadBytes;
  }
  return hits;
}

/** A node's vector never changes, so this may pause. False if a rebuild came in between. */
async function addVectors(
  contents: Contents,
  { slots }: Selection,
  hits: Hit[],
  check: Check,
): Promise<boolean> {
  const { index, points } = contents;
  const { dimension } = index.shape.settings;
  const nodes = Uint32Array.from(slots, (slot) => points.nodeAt(slot));
  const step = Math.ceil(VECTOR_BYTES_PER_STEP / (4 * dimension));
  for (let from = 0; from < nodes.length; from += step) {
    if (from > 0 && timeSlice.isSpent()) await timeSlice.next();
    check();
    if (contents.index !== index) return false;
    const values = index.nodes.readVectors(nodes.subarray(from, from + step));
    for (let i = 0; i * dimension < values.length; i++) {
      hits[from + i]!.vector = values.subarray(i * dimension, (i + 1) * dimension);
    }
  }
  return true;
}
