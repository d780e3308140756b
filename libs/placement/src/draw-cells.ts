import { type Clustering, groupByLabel, kMeans, membersOf, VectorTable } from '@nearcast/engine';
import { concatenate } from './concatenate';
import type { Pacer } from './pacer';

/** A map outlives the points that it was trained on, and the mean of fewer vectors would give them away. */
const LEAST_DISTINCT = 3;
/** When the cells that have too few hold more of the sample than this, fewer and larger cells are drawn. */
const MOST_HOMELESS_SHARE = 0.25;
/** A point's neighbours are looked for in this many cells. */
const NEAR_CELLS = 16;

/** Up to `cellCount` cells. Invariant: each centroid is the mean of at least LEAST_DISTINCT different vectors. */
export async function drawCells(
  sample: VectorTable,
  cellCount: number,
  random: () => number,
  pacer: Pacer,
): Promise<Clustering> {
  const { dimension } = sample.space;
  for (let count = cellCount; count > 0; count >>= 1) {
    const { centroids, clusters } = await kMeans(sample, count, random, pacer.interrupt);
    const means = await sample.means(clusters, pacer.interrupt);
    const kept: Float32Array[] = [];
    let homeless = 0;
    for (let cell = 0; cell < centroids.rows; cell++) {
      const members = membersOf(clusters, cell);
      if (await isVaried(sample, members, pacer))
        kept.push(means.subarray(cell * dimension, (cell + 1) * dimension));
      else homeless += members.length;
    }
    if (homeless <= MOST_HOMELESS_SHARE * sample.rows) return fillCells(sample, concatenate(kept), pacer);
  }
  // The only cell gets every point, wherever its centroid is.
  return fillCells(sample, new Float32Array(dimension).fill(1), pacer);
}

async function isVaried({ vectors, space }: VectorTable, rows: Uint32Array, pacer: Pacer): Promise<boolean> {
  const rowBytes = space.dimension * Float32Array.BYTES_PER_ELEMENT;
  const distinct: Buffer[] = [];
  await pacer.repeat(rows.length, 256, (at) => {
    if (distinct.length === LEAST_DISTINCT) return;
    const bytes = Buffer.from(vectors.buffer, vectors.byteOffset + rows[at]! * rowBytes, rowBytes);
    if (!distinct.some((other) => other.equals(bytes))) distinct.push(bytes);
  });
  return distinct.length === LEAST_DISTINCT;
}

/** Gives each row its nearest cells. The centroids stay where they are. */
export async function fillCells(
  sample: VectorTable,
  means: Float32Array,
  { interrupt }: Pacer,
): Promise<Clustering> {
  const centroids = await VectorTable.load(sample.space, means, interrupt);
  const count = Math.min(NEAR_CELLS, centroids.rows);
  const nearClusters = await centroids.nearest(sample.vectors, count, 'position', { interrupt });
  const clusterOfRow = new Uint32Array(sample.rows).map((_, row) => nearClusters.rows[row * count]!);
  return { centroids, clusterOfRow, clusters: groupByLabel(clusterOfRow, centroids.rows), nearClusters };
}
