import type { Check } from './context';
import { beatsScan } from './costs';
import type { Graph } from './graphs/graph';
import type { NativeIndex } from './native';
import { type Found, mean, PROBE_K, probeAll, recallOf, spreadNodes } from './probes';

/** One way to search, and the recall@10 that it gave. */
export interface Step {
  /** 0 for a scan. */
  ef: number;
  /** How far coarse codes are re-ranked; 0 for other codes. */
  depth: number;
  measured: number;
  /** What unseen queries can count on. It never falls from one step to the next. */
  assured: number;
}

/** What an index of `nodes` nodes achieves, by rising cost. */
export interface Calibration {
  nodes: number;
  /** Searches of the graph or the lists. */
  graph: Step[];
  /** Scans of coarse codes. Other scans are exact. */
  scan: Step[];
}

/** The probes are too few to vouch for more. Higher targets are met by an exact scan. */
export const HIGHEST_RECALL = 0.999;

const MIN_PROBES = 256;
const MAX_PROBES = 1024;
const MAX_CALIBRATED_EF = 4096;
const DEPTHS = [1, 1.1, 1.25, 1.5, 1.8, 2.2, 2.7, 3.3, 4, 5, 6.5, 8, 11, 16];
const MAX_DEPTH = DEPTHS.at(-1)!;
/** How many misses re-ranking may add to each of the walk's own. The two then cost about the same to avoid. */
const RERANKING_MISSES = 0.4;

/** Searches for a sample of the index's own nodes with ever more effort, and compares with exact answers. */
export async function calibrate(
  index: NativeIndex,
  graph: Graph | undefined,
  isCoarse: boolean,
  check: Check,
): Promise<Calibration> {
  const end = graph?.linked ?? index.size();
  const count = Math.min(MAX_PROBES, Math.max(MIN_PROBES, end >> 4));
  const nodes = graph?.probeNodes(count) ?? spreadNodes(end, count);
  const scanTo = (depth: number): Promise<Found[]> =>
    probeAll(nodes, (batch) => index.probe(batch, { k: PROBE_K, end, depth }), check);
  const exact = await scanTo(0);

  // A probe tells the depth at which it found each hit, so the deepest stands for all the others.
  const coded = isCoarse ? await scanTo(MAX_DEPTH) : undefined;
  const scan = coded ? DEPTHS.map((depth) => stepOf(coded, exact, 0, depth)) : [];
  return {
    nodes: end,
    graph: graph ? rising(await climb(graph, nodes, exact, isCoarse, check)) : [],
    scan: rising(scan),
  };
}

async function climb(
  graph: Graph,
  nodes: Uint32Array,
  exact: Found[],
  isCoarse: boolean,
  check: Check,
): Promise<Step[]> {
  const steps: Step[] = [];
  const found: Found[] = [];
  const depth = isCoarse ? MAX_DEPTH : 0;
  // A probe that found everything is not repeated, so the wide and costly walks are few.
  let open = exact.map((_, i) => i);
  for (
    let ef = graph.kind === 'lists' ? 1 : PROBE_K;
    open.length > 0 && ef <= MAX_CALIBRATED_EF && beatsScan(graph, ef, isCoarse);
    ef = Math.max(ef + 1, Math.round(ef * Math.SQRT2))
  ) {
    const openNodes = Uint32Array.from(open, (probe) => nodes[probe]!);
    const results = await probeAll(
      openNodes,
      (batch) => graph.probe(batch, { k: PROBE_K, ef, depth }),
      check,
    );
    open.forEach((probe, i) => (found[probe] = results[i]!));
    open = open.filter((probe) => recallOf(found[probe]!, exact[probe]!) < 1);

    const choices = (isCoarse ? DEPTHS : [0]).map((choice) => stepOf(found, exact, ef, choice));
    const allowedMisses = (1 + RERANKING_MISSES) * (1 - choices.at(-1)!.assured);
    const enough = choices.findIndex(({ assured }) => 1 - assured <= allowedMisses);
    // Low targets may need no more than the narrowest walk, and then less re-ranking is what is left to save.
    steps.push(...choices.slice(steps.length === 0 ? 0 : enough, enough + 1));
    if (steps.at(-1)!.assured >= HIGHEST_RECALL) break;
  }
  return steps;
}

function stepOf(found: Found[], exact: Found[], ef: number, depth: number): Step {
  const recalls = found.map((pairs, i) => recallOf(pairs, exact[i]!, depth));
  const measured = mean(recalls);
  const variance = mean(recalls.map((recall) => (recall - measured) ** 2));
  // Two standard errors below the mean, and two misses more, since seeing no miss does not prove there is none.
  const assured = measured - 2 * Math.sqrt(variance / recalls.length) - 2 / (PROBE_K * recalls.length);
  return { ef, depth, measured, assured };
}

/** Drops the steps that cost more than an earlier one and assure no more. */
function rising(steps: Step[]): Step[] {
  const kept: Step[] = [];
  for (const step of steps) if (step.assured > (kept.at(-1)?.assured ?? -Infinity)) kept.push(step);
  return kept;
}

/** The cheapest way to a recall, if any is known. Between two steps, misses fall as a power of the effort. */
export function stepFor(steps: readonly Step[], target: number): Step | undefined {
  const index = steps.findIndex(({ assured }) => assured >= target);
  if (index <= 0) return steps[index];
  const below = steps[index - 1]!;
  const above = steps[index]!;
  const share =
    Math.log((1 - below.assured) / (1 - target)) / Math.log((1 - below.assured) / (1 - above.assured));
  const between = (low: number, high: number): number => (low === high ? low : low * (high / low) ** share);
  return {
    ef: between(below.ef, above.ef),
    depth: between(below.depth, above.depth),
    measured: below.measured + share * (above.measured - below.measured),
    assured: target,
  };
}
