import { type Clustering, membersOf, NO_ROW, type VectorTable } from '@nearcast/engine';
import type { Pacer } from './pacer';

/** Symmetric, with no edge from a cell to itself. A weight counts the neighbour pairs that join two cells. */
export interface CellGraph {
  /** Sample points in each cell. */
  sizes: Uint32Array;
  edges: { cells: Uint32Array; weights: Float64Array }[];
}

const HITS_PER_POINT = 11;

/**
 * Searches the sample with each of its points, and pairs the best hit with each of the others. The best hit is
 * the point itself, except under dot, where it is still the hits that should share a shard.
 */
export async function buildCellGraph(
  sample: VectorTable,
  { centroids, clusterOfRow, clusters, nearClusters }: Clustering,
  pacer: Pacer,
): Promise<CellGraph> {
  const { interrupt } = pacer;
  const width = nearClusters.count;
  const nearCells =
    sample.space.metric === 'dot'
      ? await centroids.nearest(sample.vectors, width, 'relevance', { interrupt })
      : nearClusters;
  const { rows } = await sample.nearest(sample.vectors, HITS_PER_POINT, 'relevance', {
    within: { ...clusters, lists: nearCells.rows, width },
    order: clusters.members,
    interrupt,
  });

  const pairs = Array.from({ length: centroids.rows }, () => new Map<number, number>());
  const count = (from: number, to: number): unknown => pairs[from]!.set(to, (pairs[from]!.get(to) ?? 0) + 1);
  await pacer.repeat(sample.rows, 128, (point) => {
    const from = clusterOfRow[rows[point * HITS_PER_POINT]!]!;
    for (const hit of rows.subarray(point * HITS_PER_POINT + 1, (point + 1) * HITS_PER_POINT)) {
      if (hit === NO_ROW || clusterOfRow[hit] === from) continue;
      count(from, clusterOfRow[hit]!);
      count(clusterOfRow[hit]!, from);
    }
  });

  const graph: CellGraph = { sizes: new Uint32Array(centroids.rows), edges: [] };
  await pacer.repeat(centroids.rows, 16, (cell) => {
    graph.sizes[cell] = membersOf(clusters, cell).length;
    graph.edges.push({
      cells: Uint32Array.from(pairs[cell]!.keys()),
      weights: Float64Array.from(pairs[cell]!.values()),
    });
  });
  return graph;
}
