import type { Graph } from './graphs/graph';

/** A walk costs about as much for each unit of ef as scanning this many nodes. Coarse codes scan faster. */
const SCANNED_NODES_PER_EF = { fine: 20, coarse: 40 };

/**
 * Whether a search of the graph with this ef should cost less than a scan of the nodes that match, which are
 * `share` of all. It assumes that they lie evenly among the others.
 */
export function beatsScan(graph: Graph, ef: number, isCoarse: boolean, share = 1): boolean {
  if (ef > graph.maxEf) return false;
  const scanned = share * graph.linked;
  // Lists skip what does not match for next to nothing, but each has a centroid to compare with.
  if (graph.kind === 'lists') return (ef * graph.linked) / graph.maxEf + graph.maxEf < scanned;
  return (ef * SCANNED_NODES_PER_EF[isCoarse ? 'coarse' : 'fine']) / share <= scanned;
}
