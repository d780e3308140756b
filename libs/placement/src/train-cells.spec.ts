import type { Metric } from '@nearcast/engine';
import fc from 'fast-check';
import { CellIndex } from './cell-index';
import type { CellMap } from './cell-map';
import { TrainingCancelledError } from './pacer';
import { blobs, largestOverMean, range, shardsOf, train } from './testing/synthetic';

const METRICS: Metric[] = ['euclidean', 'cosine', 'dot'];

async function expectUsable(map: CellMap, points: Float32Array[], shards: number[]) {
  for (const values of [map.centroids, map.thresholds, map.recalls, map.meanShards, map.parameters]) {
    expect(values.every(Number.isFinite)).toBe(true);
  }
  expect(shards).toEqual(expect.arrayContaining([...map.shardOfCell]));
  const index = new CellIndex(map);
  const owners = await shardsOf(map, index, points);
  points.slice(0, 20).forEach((point, at) => {
    const all = index.route(point, 1, 10);
    expect(all.shards.slice(0, all.count)).toContain(owners[at]);
    expect(index.route(point, 0.5, 10).count).toBeGreaterThan(0);
  });
}

describe('trainCells', () => {
  const points = blobs(8, 3)(1200);

  it('gives the same map for the same seed, and another for another', async () => {
    const [first, again, other] = await Promise.all(
      [1, 1, 2].map((seed) => train('euclidean', points, { probeCount: 50, seed })),
    );
    expect(again).toEqual(first);
    expect(other!.centroids).not.toEqual(first!.centroids);
  });

  it('leaves most points on their shard when it trains again for one more shard', async () => {
    const data = blobs(8, 3)(4000);
    const previous = await train('euclidean', data, { probeCount: 0, shards: [4, 3, 2, 1] });
    const before = await shardsOf(previous, new CellIndex(previous), data);
    const map = await train('euclidean', data, { probeCount: 0, seed: 2, previous, shards: range(5) });
    const after = await shardsOf(map, new CellIndex(map), data);
    expect(largestOverMean(after, 5)).toBeLessThan(1.1);
    // Chance keeps a fifth, and even shards allow four fifths.
    expect(after.filter((shard, at) => shard === before[at]).length).toBeGreaterThan(0.6 * data.length);
  });

  it('asks every shard when it has no probes to learn from', async () => {
    const index = new CellIndex(await train('cosine', points, { probeCount: 0 }));
    expect(index.route(points[0]!, 0.9, 10).count).toBe(8);
  });

  it('stops once it is cancelled', async () => {
    let checks = 0;
    const training = train('euclidean', points, { probeCount: 0, cancelled: () => ++checks > 5 });
    await expect(training).rejects.toThrow(TrainingCancelledError);
    expect(checks).toBe(6);
  });

  it.each([
    [{ shards: [] }, 'one or more distinct shards'],
    [{ shards: [1, 1] }, 'one or more distinct shards'],
    [{ sample: new Float32Array(0) }, 'at least one vector'],
    [{ sample: new Float32Array(9) }, 'not whole vectors of dimension 8'],
    [{ sample: new Float32Array(24).fill(NaN, 17) }, 'vector 2 of the sample'],
    [{ probes: [{ query: new Float32Array(3), neighbours: new Float32Array(8) }] }, 'probe 0'],
  ])('refuses bad input %#', async (input, message) => {
    await expect(train('dot', points, { probeCount: 0, ...input })).rejects.toThrow(message);
  });

  it.each<[string, (point: Float32Array, at: number) => Float32Array]>([
    ['huge values', (point) => point.map((value) => value * 2e37)],
    ['tiny values', (point) => point.map((value) => value * 1e-38)],
    ['a large common offset', (point) => point.map((value) => value + 1e4)],
    ['outliers', (point, at) => (at % 97 === 0 ? point.map((value) => value * 1e30) : point)],
    ['two distant clumps', (point, at) => point.map((value, i) => value + (at % 2) * i * 1e4)],
    ['one dominant dimension', (point) => point.with(0, point[0]! * 1e5)],
    ['one dimension', (point) => point.slice(0, 1)],
  ])('balances and routes data with %s', async (_, distort) => {
    const data = points.map(distort);
    const map = await train('euclidean', data, { probeCount: 150, shards: range(4) });
    await expectUsable(map, data, range(4));
    const index = new CellIndex(map);
    expect(largestOverMean(await shardsOf(map, index, data), 4)).toBeLessThan(1.15);
    const asked = data.reduce((sum, point) => sum + index.route(point, 0.9, 10).count, 0);
    expect(asked / data.length).toBeLessThan(2);
  });

  it.each(METRICS)('makes one cell of identical vectors under %s', async (metric) => {
    const data = range(300).map(() => Float32Array.of(1, 2, 3));
    const map = await train(metric, data, { probeCount: 20 });
    expect(map.shardOfCell).toHaveLength(1);
    await expectUsable(map, data, range(8));
  });

  it.each<[string, Float32Array[]]>([
    ['outliers', points.map((point, at) => (at % 150 === 0 ? point.map((value) => value * 50) : point))],
    ['many copies of each', points.map((_, at) => points[at % 120]!)],
    ['two vectors', points.map((_, at) => points[at % 2]!)],
  ])('keeps no vector of a sample with %s as a centroid', async (_, data) => {
    const map = await train('euclidean', data, { probeCount: 0, shards: range(4) });
    const leaked = range(map.shardOfCell.length).filter((cell) =>
      data.some((point) => point.every((value, i) => Math.abs(value - map.centroids[cell * 8 + i]!) < 1e-3)),
    );
    expect(leaked).toEqual([]);
    expect(new Set(map.shardOfCell).size).toBe(new Set(data).size > 2 ? 4 : 1);
  });

  it('gives a usable map for any finite vectors, however few are distinct', async () => {
    const value = fc.oneof(fc.float({ noNaN: true, noDefaultInfinity: true }), fc.constantFrom(0, 1, -1));
    const pools = fc
      .integer({ min: 1, max: 20 })
      .chain((length) =>
        fc.array(fc.array(value, { minLength: length, maxLength: length }), { minLength: 1 }),
      );
    const upTo = (max: number) => fc.integer({ min: 1, max });
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom(...METRICS),
        pools,
        upTo(80),
        upTo(9),
        async (metric, pool, count, shardCount) => {
          const data = range(count).map((at) => Float32Array.from(pool[at % pool.length]!));
          const shards = range(shardCount);
          await expectUsable(await train(metric, data, { probeCount: count >> 2, shards }), data, shards);
        },
      ),
      { seed: 1, numRuns: 40 },
    );
  });
});
