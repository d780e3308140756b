import type { Metric } from '@nearcast/engine';
import type { CellIndex } from '../cell-index';
import type { CellMap } from '../cell-map';
import { concatenate } from '../concatenate';
import { seededRandom } from '../random';
import { trainCells, type TrainingInput } from '../train-cells';

export const range = (count: number) => Array.from({ length: count }, (_, i) => i);

/** A source of vectors around 30 centres. Its blobs overlap, so neighbours do cross between cells. */
export function blobs(dimension: number, seed: number) {
  const random = seededRandom(seed);
  const normal = () => Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
  const centres = range(30).map(() => Float32Array.from(range(dimension), () => 1.5 * normal()));
  return (count: number, blobCount = centres.length) =>
    range(count).map(() => centres[Math.floor(random() * blobCount)]!.map((value) => value + normal()));
}

function remoteness(metric: Metric, a: Float32Array, b: Float32Array) {
  let product = 0;
  let squares = 0;
  for (let i = 0; i < a.length; i++) {
    product += a[i]! * b[i]!;
    squares += b[i]! * b[i]!;
  }
  if (metric === 'euclidean') return squares / 2 - product;
  return metric === 'dot' ? -product : -product / squares ** 0.5;
}

export function exactNeighbours(metric: Metric, points: Float32Array[], query: Float32Array, k: number) {
  const distances = new Float64Array(points.length);
  points.forEach(
    (point, at) => (distances[at] = point === query ? Infinity : remoteness(metric, query, point)),
  );
  const limit = distances.toSorted()[Math.min(k, points.length) - 1]!;
  return points.filter((point, at) => point !== query && distances[at]! <= limit).slice(0, k);
}

/** Trains as a coordinator does: the first points are probes, and the sample is drawn from the others. */
export function train(
  metric: Metric,
  points: Float32Array[],
  options: { probeCount: number; sampleCount?: number } & Partial<TrainingInput>,
) {
  const { probeCount, sampleCount = Infinity } = options;
  return trainCells({
    metric,
    dimension: points[0]!.length,
    sample: concatenate(points.slice(probeCount, probeCount + sampleCount)),
    probes: points
      .slice(0, probeCount)
      .map((query) => ({ query, neighbours: concatenate(exactNeighbours(metric, points, query, 10)) })),
    shards: range(8),
    seed: 1,
    ...options,
  });
}

export async function shardsOf(map: CellMap, index: CellIndex, points: Float32Array[]) {
  return Array.from(await index.assign(points), (cell) => map.shardOfCell[cell]!);
}

export function largestOverMean(shards: number[], shardCount: number) {
  const sizes = [...new Set(shards)].map((shard) => shards.filter((other) => other === shard).length);
  return (Math.max(...sizes) * shardCount) / shards.length;
}
