import { hasCoarseCodes } from './codes';
import type { Check } from './context';
import { beatsScan } from './costs';
import type { Graph } from './graphs/graph';
import { type Found, mean, PROBE_K, probeAll, recallOf, spreadNodes } from './probes';
import type { VectorIndex } from './vector-index';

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
/** From 1 to about 15, as the float32 numbers that the addon compares. */
const DEPTHS = Array.from({ length: 25 }, (_, i) => Math.fround(1.12 ** i));
const MAX_DEPTH = DEPTHS.at(-1)!;
/** How many misses re-ranking may add to each of the walk's own. The two then cost about the same to avoid. */
const RERANKING_MISSES = 0.4;

/** Searches for a sample of the index's own nodes with ever more effort, and compares with exact answers. */
export async function calibrate(index: VectorIndex, check: Check): Promise<Calibration> {
  const { graph } = index;
  const end = graph?.linked ?? index.nodes.size();
  const count = Math.min(MAX_PROBES, Math.max(MIN_PROBES, end >> 4));
  const nodes = graph?.probeNodes(count) ?? spreadNodes(end, count);
  const scanTo = (depth: number): Promise<Found[]> =>
    probeAll(nodes, (batch) => index.nodes.probe(batch, { k: PROBE_K, end, depth }), check);
  const exact = await scanTo(0);

  // A probe tells the depth at which it found each hit, so the deepest stands for all the others.
  const coded = hasCoarseCodes(index) ? await scanTo(MAX_DEPTH) : undefined;
  const scan = coded ? DEPTHS.map((depth) => stepOf(coded, exact, 0, depth)) : [];
  return {
    nodes: end,
    graph: graph ? rising(await climb(index, graph, nodes, exact, check)) : [],
    scan: rising(scan),
  };
}

async function climb(
  index: VectorIndex,
  graph: Graph,
  nodes: Uint32Array,
  exact: Found[],
  check: Check,
): Promise<Step[]> {
  const isCoarse = hasCoarseCodes(index);
  const steps: Step[] = [];
  const found: Found[] = [];
  const depth = isCoarse ? MAX_DEPTH : 0;
  // A probe that found everything is not repeated, so the wide and costly walks are few.
  let open = exact.map((_, i) => i);
  for (
    let ef = graph.kind === 'lists' ? 1 : PROBE_K;
    open.length > 0 && ef <= MAX_CALIBRATED_EF && beatsScan(graph, ef, index.shape.settings);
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

/** The cheapest way to a recall, if any is known. Between two steps, misses fall as a power of ef. */
export function stepFor(steps: readonly Step[], target: number): Step | undefined {
  const index = steps.findIndex(({ assured }) => assured >= target);
  if (index <= 0) return steps[index];
  const below = steps[index - 1]!;
  const above = steps[index]!;
  // Places are whole, so a depth between two steps may do no more than the lower.
  if (below.ef === above.ef) return above;
  const share =
    Math.log((1 - below.assured) / (1 - target)) / Math.log((1 - below.assured) / (1 - above.assured));
  return {
    ef: below.ef * (above.ef / below.ef) ** share,
    depth: Math.max(below.depth, above.depth),
    measured: 1 - (1 - target) * ((1 - share) * missShare(below) + share * missShare(above)),
    assured: target,
  };
}

/** The misses that were measured, as a share of those that are allowed for. */
function missShare({ measured, assured }: Step): number {
  return (1 - measured) / (1 - assured);
}
