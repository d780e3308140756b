import type { Check } from './context';

/*
 * A probe is a search for one of an index's own vectors as if that node were absent, which makes it as hard
 * as an unseen query.
 */

/** What probes measure is recall at this many hits. */
export const PROBE_K = 10;

const PROBES_PER_JOB = 32;
const JOBS_AT_ONCE = 4;

/** What one probe found, best first: pairs of a key and the depth of re-ranking that finds it. */
export type Found = Float64Array;

/** A number below `end`. The golden ratio spreads successive draws evenly, and matches no period of the data. */
export function goldenChoice(draw: number, end: number): number {
  return Math.floor(((draw * 0.6180339887498949) % 1) * end);
}

/** Up to `count` nodes below `end`. Node 0 is left out: it is the entry point, which no walk can avoid. */
export function spreadNodes(end: number, count: number): Uint32Array {
  const length = Math.max(0, Math.min(count, end - 1));
  return Uint32Array.from({ length }, (_, i) => 1 + goldenChoice(i + 1, end - 1));
}

/** Short jobs leave the threads to other partitions in between. */
export async function probeAll(
  nodes: Uint32Array,
  probe: (batch: Uint32Array) => Promise<Float64Array>,
  check: Check,
): Promise<Found[]> {
  const all: Found[] = [];
  for (let from = 0; from < nodes.length;) {
    check();
    const jobs: Promise<Found[]>[] = [];
    for (; from < nodes.length && jobs.length < JOBS_AT_ONCE; from += PROBES_PER_JOB) {
      const batch = nodes.subarray(from, from + PROBES_PER_JOB);
      jobs.push(probe(batch).then((pairs) => split(pairs, batch.length)));
    }
    all.push(...(await Promise.all(jobs)).flat());
  }
  return all;
}

function split(pairs: Float64Array, parts: number): Found[] {
  const size = pairs.length / parts;
  return Array.from({ length: parts }, (_, i) => pairs.subarray(i * size, (i + 1) * size));
}

/** Had re-ranking stopped at `depth`. Comparing keys, not nodes, counts any of several tied nodes as right. */
export function recallOf(found: Found, exact: Found, depth = Infinity): number {
  const worstKey = exact[2 * (PROBE_K - 1)]!;
  let right = 0;
  for (let i = 0; i < 2 * PROBE_K; i += 2) right += Number(found[i]! <= worstKey && found[i + 1]! <= depth);
  return right / PROBE_K;
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}
