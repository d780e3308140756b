import { HIGHEST_RECALL, stepFor } from './calibration';
import { hasCoarseCodes } from './codes';
import { beatsScan } from './costs';
import type { Graph, NodeMask } from './graphs/graph';
import { PROBE_K } from './probes';
import { aimFor } from './tuning';
import type { Effort, Plan } from './types';
import type { VectorIndex } from './vector-index';

export type IndexPlan = Pick<Plan, 'strategy' | 'ef' | 'candidates' | 'reranked'>;

export interface IndexRequest {
  /** As the user gave it. */
  vector: Float32Array;
  k: number;
  effort: Effort;
  mask?: NodeMask | undefined;
  /** Called when the search ends. */
  onPlan?: ((plan: IndexPlan) => void) | undefined;
}

/** With an ef of 0, a scan. */
export interface Choice {
  ef: number;
  depth: number;
}

const EXACT_SCAN: Choice = { ef: 0, depth: 0 };
/** A raw ef says nothing of re-ranking, which then goes as deep as for this target. */
const RAW_EF_RERANKING_TARGET = 0.99;
/** Before calibration, a walk over coarse codes is this many times wider than others. */
const COARSE_WIDENING = 4;
/** Coarse codes rank worse from afar than the probes showed, and a filter's matches may all be far. */
const MASKED_DEEPENING = 2;

/** Searches the graph or scans, whichever is cheaper for the effort, with the result of NativeIndex.search. */
export function searchIndex(index: VectorIndex, request: IndexRequest, pairs: Float64Array): number {
  const { k, mask } = request;
  const vector = index.storedForm(request.vector);
  const { ef, depth: unmaskedDepth } = choose(index, request);
  const depth = mask ? MASKED_DEEPENING * unmaskedDepth : unmaskedDepth;
  const outcome =
    ef > 0
      ? index.graph!.search({ vector, k, ef, depth, mask }, pairs)
      : index.nodes.search(vector, k, 0, 0, pairs, { mask: mask?.nodes, depth });
  if (outcome >= 0) request.onPlan?.(planOfLastSearch(index, ef));
  return outcome;
}

/** One more turn of a search that gave a ticket, with the result of NativeIndex.resume. */
export function resumeSearch(
  index: VectorIndex,
  request: IndexRequest,
  ticket: number,
): Float64Array | undefined {
  const pairs = index.nodes.resume(ticket);
  if (pairs) request.onPlan?.(planOfLastSearch(index, choose(index, request).ef));
  return pairs;
}

function planOfLastSearch({ nodes, graph }: VectorIndex, ef: number): IndexPlan {
  const { codeDistances, exactDistances, scannedAll } = nodes.lastWork();
  return {
    strategy: graph && !scannedAll ? graph.kind : 'scan',
    ef: scannedAll ? 0 : ef,
    candidates: codeDistances || exactDistances,
    reranked: codeDistances > 0 ? exactDistances : 0,
  };
}

export function choose(index: VectorIndex, { k, effort, mask }: Omit<IndexRequest, 'onPlan'>): Choice {
  if (effort.kind === 'exact') return EXACT_SCAN;
  const { graph } = index;
  const isCoarse = hasCoarseCodes(index);
  const target = effort.kind === 'recall' ? effort.target : RAW_EF_RERANKING_TARGET;
  const aim = aimFor(target, graph?.linked ?? index.nodes.size(), index.calibration?.graph);

  if (graph?.linked) {
    const choice =
      effort.kind === 'ef'
        ? { ef: Math.max(effort.ef, graph.kind === 'graph' ? k : 1), depth: isCoarse ? defaultDepth(aim) : 0 }
        : chooseForGraph(index, graph, aim, k);
    const share = mask ? Math.min(1, mask.count / index.nodes.size()) : 1;
    if (choice && beatsScan(graph, choice.ef, index.shape.settings, share)) return choice;
  }
  if (!isCoarse || aim > HIGHEST_RECALL) return EXACT_SCAN;
  const depth = index.calibration ? stepFor(index.calibration.scan, aim)?.depth : defaultDepth(aim);
  return { ef: 0, depth: depth ?? 0 };
}

/** Undefined if the graph is not known to reach the aim. */
function chooseForGraph(index: VectorIndex, graph: Graph, aim: number, k: number): Choice | undefined {
  const { calibration } = index;
  const step = calibration
    ? stepFor(calibration.graph, aim)
    : defaultChoice(graph, aim, hasCoarseCodes(index));
  if (!step) return undefined;
  const ef = calibration ? step.ef * Math.sqrt(graph.linked / calibration.nodes) : step.ef;
  // The nearest few are missed together when a search goes to the wrong place, so a small k needs no less.
  if (k <= PROBE_K) return { ef: Math.ceil(ef), depth: step.depth };
  const growth = (k / PROBE_K) ** 0.55;
  return {
    ef: Math.ceil(graph.kind === 'lists' ? ef * growth : k + (ef - PROBE_K) * growth),
    depth: step.depth,
  };
}

/** The defaults serve until the first calibration, and err on the side of recall. */
function defaultChoice(graph: Graph, aim: number, isCoarse: boolean): Choice {
  const ef =
    graph.kind === 'lists'
      ? Math.max(2, 0.04 * graph.maxEf)
      : Math.max(25, 0.2 * Math.sqrt(graph.linked)) * (isCoarse ? COARSE_WIDENING : 1);
  return { ef: ef / Math.sqrt(1 - aim), depth: isCoarse ? defaultDepth(aim) : 0 };
}

function defaultDepth(aim: number): number {
  return (1 - Math.min(aim, HIGHEST_RECALL)) ** -0.4;
}
