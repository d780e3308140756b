import { groupByLabel, type Groups, membersOf } from './groups';
import { type Interrupt, type Nearest, VectorTable } from './vector-table';

export interface Clustering {
  /** At most as many as were asked for; each is the nearest of at least one row. */
  centroids: VectorTable;
  clusterOfRow: Uint32Array;
  clusters: Groups;
  /** A few of the nearest clusters of each row. */
  nearClusters: Nearest;
}

/**
 * A round compares every row with every centroid once. Its other iterations, at a small fraction of the cost,
 * compare a row only with the centroids that were nearest then.
 */
const ITERATIONS_PER_ROUND = [3, 7];
const SHORTLIST_LENGTH = 16;
/** A cluster below this share of the mean size gives up its centroid to split a large one. */
const STARVED_SHARE = 0.15;

/** Lloyd's algorithm, off the event loop. The result depends only on the rows and on `random`. */
export async function kMeans(
  sample: VectorTable,
  clusterCount: number,
  random: () => number,
  interrupt?: Interrupt,
): Promise<Clustering> {
  const count = Math.min(clusterCount, sample.rows);
  const everyCentroid = new Uint32Array(count).map((_, cluster) => cluster);
  const singletons = groupByLabel(everyCentroid, count);
  const load = (vectors: Float32Array): Promise<VectorTable> =>
    VectorTable.load(sample.space, vectors, interrupt);
  const shortlist = (table: VectorTable): Promise<Nearest> =>
    table.nearest(sample.vectors, Math.min(SHORTLIST_LENGTH, table.rows), 'position', { interrupt });

  // Seeds drawn from the rows follow their density, which evens out cluster sizes and ignores outliers.
  const seeds = everyCentroid.map((cluster) => Math.floor(((cluster + random()) * sample.rows) / count));
  let centroids = pickRows(sample, seeds);
  for (const [round, iterations] of ITERATIONS_PER_ROUND.entries()) {
    const near = await shortlist(await load(centroids));
    const within = { ...singletons, lists: near.rows, width: near.count };
    let clusters = groupByLabel(firstRows(near), count);
    for (let iteration = 1; iteration < iterations; iteration++) {
      const table = await load(await moveCentroids(sample, clusters, centroids, interrupt));
      centroids = table.vectors;
      const { rows } = await table.nearest(sample.vectors, 1, 'position', { within, interrupt });
      clusters = groupByLabel(rows, count);
    }
    centroids = await moveCentroids(sample, clusters, centroids, interrupt);
    if (round < ITERATIONS_PER_ROUND.length - 1) reseedStarved(sample, clusters, centroids, random);
  }

  // Dropping a centroid shifts the codes of the others a little, so the rows are assigned again.
  for (let table = await load(centroids); ;) {
    const nearClusters = await shortlist(table);
    const clusterOfRow = firstRows(nearClusters);
    const clusters = groupByLabel(clusterOfRow, table.rows);
    const used = everyCentroid
      .subarray(0, table.rows)
      .filter((cluster) => membersOf(clusters, cluster).length > 0);
    if (used.length === table.rows) return { centroids: table, clusterOfRow, clusters, nearClusters };
    table = await load(pickRows(table, used));
  }
}

function firstRows({ rows, count }: Nearest): Uint32Array {
  return new Uint32Array(rows.length / count).map((_, query) => rows[query * count]!);
}

function rowOf(vectors: Float32Array, dimension: number, row: number): Float32Array {
  return vectors.subarray(row * dimension, (row + 1) * dimension);
}

function pickRows({ vectors, space: { dimension } }: VectorTable, rows: Uint32Array): Float32Array {
  const picked = new Float32Array(rows.length * dimension);
  rows.forEach((row, at) => picked.set(rowOf(vectors, dimension, row), at * dimension));
  return picked;
}

/** The centroid of an empty cluster stays where it is. */
async function moveCentroids(
  sample: VectorTable,
  clusters: Groups,
  centroids: Float32Array,
  interrupt: Interrupt | undefined,
): Promise<Float32Array> {
  const { dimension } = sample.space;
  const means = await sample.means(clusters, interrupt);
  for (let cluster = 0; cluster < clusters.offsets.length - 1; cluster++) {
    if (membersOf(clusters, cluster).length > 0) continue;
    means.set(rowOf(centroids, dimension, cluster), cluster * dimension);
  }
  return means;
}

/** Two seeds from within a cluster split it; one would lose nearly every row to the old mean. */
function reseedStarved(
  sample: VectorTable,
  clusters: Groups,
  centroids: Float32Array,
  random: () => number,
): void {
  const { dimension } = sample.space;
  const count = clusters.offsets.length - 1;
  const bySize = Array.from({ length: count }, (_, cluster) => ({
    cluster,
    rows: membersOf(clusters, cluster),
  }));
  bySize.sort((a, b) => a.rows.length - b.rows.length);
  const meanSize = sample.rows / count;
  for (let i = 0; i < count / 2; i++) {
    const [small, large] = [bySize[i]!, bySize[count - 1 - i]!];
    if (small.rows.length >= STARVED_SHARE * meanSize && large.rows.length < 3 * meanSize) return;
    if (large.rows.length <= meanSize) return;
    for (const { cluster } of [small, large]) {
      const seed = large.rows[Math.floor(random() * large.rows.length)]!;
      centroids.set(rowOf(sample.vectors, dimension, seed), cluster * dimension);
    }
  }
}
