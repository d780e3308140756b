import type { Check } from './context';
import type { Graph } from './graphs/graph';
import type { NativeIndex } from './native';

/** The recall@10 that unseen queries can count on at each width of the walk, for a graph of `nodes` nodes. */
export interface Calibration {
  nodes: number;
  /** Both rise. */
  efs: number[];
  recalls: number[];
}

const K = 10;
const MIN_PROBES = 256;
const MAX_PROBES = 1024;
const FIDELITY_PROBES = 128;
const PROBES_PER_JOB = 32;
const JOBS_AT_ONCE = 4;
/** The probes are too few to vouch for more. Higher targets are met by a scan. */
const HIGHEST_RECALL = 0.999;
const MAX_CALIBRATED_EF = 4096;
/** A walk costs about as much for each unit of ef as scanning this many nodes. */
const SCANNED_NODES_PER_EF = 20;

export function isScanCheaper(ef: number, nodes: number): boolean {
  return ef * SCANNED_NODES_PER_EF > nodes;
}

/** The width of walk that meets a recall target for k hits; Infinity if none is known to. */
export function efForRecall(
  calibration: Calibration | undefined,
  nodes: number,
  target: number,
  k: number,
): number {
  const ef = calibration
    ? interpolate(calibration, target) * Math.sqrt(nodes / calibration.nodes)
    : Math.max(25, 0.2 * Math.sqrt(nodes)) / Math.sqrt(1 - target);
  // The nearest few are missed together when a walk ends in the wrong place, so a small k needs no less.
  return Math.ceil(k <= K ? ef : k + (ef - K) * (k / K) ** 0.55);
}

/** Between two steps, the share of misses falls about as a power of ef. */
function interpolate({ efs, recalls }: Calibration, target: number): number {
  const step = recalls.findIndex((recall) => recall >= target);
  if (step <= 0) return efs[step] ?? Infinity;
  const missedBefore = 1 - recalls[step - 1]!;
  const share = Math.log(missedBefore / (1 - target)) / Math.log(missedBefore / (1 - recalls[step]!));
  return efs[step - 1]! * (efs[step]! / efs[step - 1]!) ** share;
}

/** A number below `end`. The golden ratio spreads successive draws evenly, and matches no period of the data. */
export function goldenChoice(draw: number, end: number): number {
  return Math.floor(((draw * 0.6180339887498949) % 1) * end);
}

/** Up to `count` nodes below `end`. Node 0 is left out: it is the entry point, which no walk can avoid. */
export function spreadNodes(end: number, count: number): Uint32Array {
  const length = Math.max(0, Math.min(count, end - 1));
  return Uint32Array.from({ length }, (_, i) => 1 + goldenChoice(i + 1, end - 1));
}

/** The keys that `probe` finds for each node. Short jobs leave the threads to other partitions in between. */
async function probeAll(
  nodes: Uint32Array,
  probe: (batch: Uint32Array) => Promise<Float64Array>,
  check: Check,
): Promise<Float64Array[]> {
  const keys: Float64Array[] = [];
  for (let from = 0; from < nodes.length;) {
    check();
    const jobs: Promise<Float64Array[]>[] = [];
    for (; from < nodes.length && jobs.length < JOBS_AT_ONCE; from += PROBES_PER_JOB) {
      const batch = nodes.subarray(from, from + PROBES_PER_JOB);
      jobs.push(probe(batch).then((found) => split(found, batch.length)));
    }
    keys.push(...(await Promise.all(jobs)).flat());
  }
  return keys;
}

function split(keys: Float64Array, parts: number): Float64Array[] {
  const size = keys.length / parts;
  return Array.from({ length: parts }, (_, i) => keys.subarray(i * size, (i + 1) * size));
}

/** Comparing keys, not nodes, counts any of several tied nodes as right. */
function recallOf(found: Float64Array, exact: Float64Array): number {
  return found.subarray(0, K).filter((key) => key <= exact[K - 1]!).length / K;
}

function mean(values: number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

/** Two standard errors below the mean, and two misses more, since seeing no miss does not prove there is none. */
function lowerBound(recalls: number[]): number {
  const average = mean(recalls);
  const variance = mean(recalls.map((recall) => (recall - average) ** 2));
  return average - 2 * Math.sqrt(variance / recalls.length) - 2 / (K * recalls.length);
}

/** The share of the true 10 nearest that the codes alone rank among the first 20. */
export async function measureCodeFidelity(index: NativeIndex, check: Check): Promise<number> {
  const end = index.size();
  const nodes = spreadNodes(end, FIDELITY_PROBES);
  if (nodes.length === 0) return 1;
  const exact = await probeAll(nodes, (batch) => index.probe(batch, { k: K, end }), check);
  const coded = await probeAll(
    nodes,
    (batch) => index.probe(batch, { k: 2 * K, end, trustCodes: true }),
    check,
  );
  return mean(coded.map((found, i) => recallOf(found, exact[i]!)));
}

/** Searches for a sample of the graph's own nodes with ever wider walks, and compares with exact answers. */
export async function calibrate(index: NativeIndex, graph: Graph, check: Check): Promise<Calibration> {
  const end = graph.linked;
  const nodes = graph.probeNodes(Math.min(MAX_PROBES, Math.max(MIN_PROBES, end >> 4)));
  const calibration: Calibration = { nodes: end, efs: [], recalls: [] };
  const exact = await probeAll(nodes, (batch) => index.probe(batch, { k: K, end }), check);
  const recalls = exact.map(() => 0);

  const maxEf = Math.min(MAX_CALIBRATED_EF, graph.maxEf);
  // A probe that found everything is not repeated, so the wide and costly walks are few.
  let open = exact.map((_, i) => i);
  for (
    let ef = K;
    open.length > 0 && ef <= maxEf && !isScanCheaper(ef, end);
    ef = Math.round(ef * Math.SQRT2)
  ) {
    const openNodes = Uint32Array.from(open, (probe) => nodes[probe]!);
    const found = await probeAll(openNodes, (batch) => graph.probe(batch, K, ef), check);
    open.forEach((probe, i) => (recalls[probe] = recallOf(found[i]!, exact[probe]!)));
    open = open.filter((probe) => recalls[probe]! < 1);

    const recall = Math.max(lowerBound(recalls), calibration.recalls.at(-1) ?? 0);
    calibration.efs.push(ef);
    calibration.recalls.push(recall);
    if (recall >= HIGHEST_RECALL) break;
  }
  return calibration;
}
