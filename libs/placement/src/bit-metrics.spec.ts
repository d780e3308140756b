import { CellIndex } from './cell-index';
import { concatenate } from './concatenate';
import { hasDrifted } from './drift';
import { blobs, range, shardsOf } from './testing/synthetic';
import { trainCells } from './train-cells';

const DIMENSION = 48;

describe.each(['hamming', 'jaccard'] as const)('cells under %s', (metric) => {
  const draw = blobs(DIMENSION, 5);
  const bits = (count: number) => draw(count).map((vector) => vector.map((value) => Number(value > 0.5)));
  const empty = new Float32Array(DIMENSION);
  const points = bits(2500).map((point, at) => (at % 100 === 99 ? empty.slice() : point));

  function distance(a: Float32Array, b: Float32Array) {
    let [differing, either] = [0, 0];
    for (let i = 0; i < DIMENSION; i++) {
      differing += a[i]! ^ b[i]!;
      either += a[i]! | b[i]!;
    }
    return metric === 'hamming' ? differing : differing / Math.max(either, 1);
  }

  function nearest(query: Float32Array) {
    const distances = Float64Array.from(points, (point) =>
      point === query ? Infinity : distance(query, point),
    );
    const limit = distances.toSorted()[9]!;
    return range(points.length)
      .filter((at) => distances[at]! <= limit)
      .sort((a, b) => distances[a]! - distances[b]!)
      .slice(0, 10);
  }

  it('route unseen queries to few shards, with a reach in the units of the metric', async () => {
    const map = await trainCells({
      metric,
      dimension: DIMENSION,
      sample: concatenate(points.slice(300)),
      probes: points
        .slice(0, 300)
        .map((query) => ({ query, neighbours: concatenate(nearest(query).map((at) => points[at]!)) })),
      shards: range(8),
      seed: 1,
    });
    const index = new CellIndex(map);
    const owners = await shardsOf(map, index, points);
    let [found, asked, withinReach] = [0, 0, 0];
    for (const query of bits(400)) {
      const { shards, count, reach } = index.route(query, 0.97, 10);
      const hits = nearest(query);
      found += hits.filter((at) => shards.indexOf(owners[at]!) < count).length;
      asked += count;
      withinReach += Number(distance(query, points[hits[0]!]!) <= reach);
      expect(reach).toBeLessThan(
        distance(
          query,
          query.map((bit) => 1 - bit),
        ),
      );
    }
    expect(found / 4000).toBeGreaterThan(0.96);
    expect(asked / 400).toBeLessThan(3);
    expect(withinReach).toBeGreaterThan(390);
    expect(index.route(empty, 0.9, 10).count === 8).toBe(metric === 'jaccard');
    expect(await hasDrifted(map, concatenate(bits(500)))).toBe(false);
  });
});
