import type { Graph } from './graphs/graph';
import type { IndexSettings } from './types';

/** A walk costs about as much for each unit of ef as scanning this many nodes. Bits scan fastest. */
const SCANNED_NODES_PER_EF = { float32: 20, int8: 20, product: 20, binary: 40, rabitq: 40 };

/**
 * Whether a search of the graph with this ef should cost less than a scan of the nodes that match, which are
 * `share` of all. It assumes that they lie evenly among the others.
 */
export function beatsScan(graph: Graph, ef: number, { quantization }: IndexSettings, share = 1): boolean {
  if (ef > graph.maxEf) return false;
  const scanned = share * graph.linked;
  // Lists skip what does not match for next to nothing, but each has a centroid to compare with.
  if (graph.kind === 'lists') return (ef * graph.linked) / graph.maxEf + graph.maxEf < scanned;
  return (ef * SCANNED_NODES_PER_EF[quantization]) / share <= scanned;
}
