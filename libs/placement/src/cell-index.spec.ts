import type { Metric } from '@nearcast/engine';
import { CellIndex } from './cell-index';
import type { CellMap } from './cell-map';
import { blobs, exactNeighbours, largestOverMean, range, shardsOf, train } from './testing/synthetic';

const SHARDS = [3, 5, 8, 13, 21, 34, 55, 89];

describe.each<Metric>(['euclidean', 'cosine', 'dot'])('a CellIndex under %s', (metric) => {
  const draw = blobs(12, 7);
  // Lengths vary sevenfold where the metric must cope with that.
  const points = draw(5000).map((point, at) =>
    metric === 'euclidean' ? point : point.map((value) => value * Math.exp(Math.sin(at))),
  );
  const queries = draw(250);
  let map: CellMap;
  let index: CellIndex;
  let shardOf: Map<Float32Array, number>;

  beforeAll(async () => {
    map = await train(metric, points, { probeCount: 350, sampleCount: 3000, shards: SHARDS });
    index = new CellIndex(map);
    shardOf = new Map((await shardsOf(map, index, points)).map((shard, at) => [points[at]!, shard]));
  });

  function measure(target: number, k: number) {
    let [found, asked] = [0, 0];
    for (const query of queries) {
      const { shards, count } = index.route(query, target, k);
      const hits = exactNeighbours(metric, points, query, k);
      found += hits.filter((hit) => shards.indexOf(shardOf.get(hit)!) < count).length;
      asked += count;
    }
    return { recall: found / k / queries.length, meanShards: asked / queries.length };
  }

  it('meets a recall target on unseen queries with few shards', () => {
    const { recall, meanShards } = measure(0.97, 10);
    expect(recall).toBeGreaterThan(0.96);
    expect(meanShards).toBeLessThan(3);
  });

  it('reports a recall that unseen queries confirm, and 1 where it asks every shard', () => {
    expect(index.measuredRecall(0.9)).toBeGreaterThanOrEqual(0.9);
    expect(measure(0.9, 10).recall).toBeGreaterThan(index.measuredRecall(0.9) - 0.02);
    expect(index.measuredRecall(0.9999)).toBe(1);
  });

  it('widens for a large k, and still meets the target', () => {
    const { recall, meanShards } = measure(0.97, 300);
    expect(recall).toBeGreaterThan(0.96);
    expect(meanShards).toBeLessThan(SHARDS.length - 1);
  });

  it('fills the shards evenly', () => {
    expect(largestOverMean([...shardOf.values()], SHARDS.length)).toBeLessThan(1.15);
  });

  it('lists every shard, and never asks fewer for a higher recall or a larger k', () => {
    for (const query of queries.slice(0, 30)) {
      expect(index.route(query, 0.9, 10).shards.toSorted((a, b) => a - b)).toEqual(SHARDS);
      const byRecall = [0.1, 0.8, 0.95, 0.99, 1].map((recall) => index.route(query, recall, 10).count);
      const byK = [1, 10, 11, 50, 400, 10_000].map((k) => index.route(query, 0.95, k).count);
      for (const counts of [byRecall, byK]) {
        expect(counts).toEqual(counts.toSorted((a, b) => a - b));
        expect(counts[0]).toBeGreaterThan(0);
        expect(counts.at(-1)).toBe(SHARDS.length);
      }
    }
  });

  it('gives a vector the same cell alone and in a large batch', async () => {
    const alone = await Promise.all(range(50).map(async (at) => (await index.assign([points[at]!]))[0]));
    expect([...(await index.assign(points)).subarray(0, 50)]).toEqual(alone);
    expect(await index.assign([])).toHaveLength(0);
  });

  it('refuses a vector of another dimension', async () => {
    expect(() => index.route(new Float32Array(5), 0.9, 10)).toThrow('has 5 values, but the cells have 12');
    await expect(index.assign([points[0]!, new Float32Array(5)])).rejects.toThrow('vector 1 has 5 values');
  });

  it('refuses a map that is newer or damaged', () => {
    expect(() => new CellIndex({ ...map, parameters: map.parameters.with(0, 2) })).toThrow('has format 2');
    expect(() => new CellIndex({ ...map, shardOfCell: map.shardOfCell.subarray(1) })).toThrow('damaged');
  });
});
