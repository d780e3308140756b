import { CellIndex } from '../cell-index';
import type { CellMap, Probe } from '../cell-map';
import { concatenate } from '../concatenate';
import { blobs, exactNeighbours, largestOverMean, range, shardsOf, train } from '../testing/synthetic';
import { Regrouping, type RegroupingInput } from './regrouping';

const SHARDS = range(6);
const RECALL = 0.98;
/** In a plane, a query's neighbours take up only a part of a cell, so splitting one can spread its load. */
const DIMENSION = 2;
const draw = blobs(DIMENSION, 1);
const points = draw(3000);
const probeOf = (query: Float32Array): Probe => ({
  query,
  neighbours: concatenate(exactNeighbours('euclidean', points, query, 10)),
});
const pointProbes = points.slice(0, 200).map(probeOf);

const trainOn = (sampleCount: number) =>
  train('euclidean', points, { probeCount: 200, sampleCount, shards: SHARDS });

async function propose(map: CellMap, input: Partial<RegroupingInput>) {
  const owners = await shardsOf(map, new CellIndex(map), points);
  const sizes = new Map(SHARDS.map((id) => [id, owners.filter((owner) => owner === id).length]));
  const sample = concatenate(points.slice(200));
  return Regrouping.propose({ map, sample, points: sizes, shards: SHARDS, queries: [], ...input });
}

const toMap = async (regrouping: Regrouping) =>
  (await regrouping.toMap({ points: pointProbes, queries: regrouping.testQueries.map(probeOf) }))!;

async function routeAll(map: CellMap, queries: Float32Array[]) {
  const index = new CellIndex(map);
  const asked: number[] = [];
  let found = 0;
  for (const query of queries) {
    const { shards, count } = index.route(query, RECALL, 10);
    asked.push(...shards.slice(0, count));
    const owners = await shardsOf(map, index, exactNeighbours('euclidean', points, query, 10));
    found += owners.filter((owner) => shards.indexOf(owner) < count).length;
  }
  const hottest = Math.max(...asked.map((id) => asked.filter((other) => other === id).length));
  return { recall: found / (10 * queries.length), hottest, share: hottest / asked.length };
}

let map: CellMap;
beforeAll(async () => (map = await trainOn(2800)));

it('proposes nothing for a map that has just been trained', async () => {
  expect(await propose(map, { queries: draw(200) })).toBeUndefined();
});

it('follows added and retired shards with the same centroids, and keeps the recall', async () => {
  const shards = [0, 1, 2, 4, 5, 7, 9, 12];
  const regrouping = (await propose(map, { shards }))!;
  const next = await toMap(regrouping);
  expect([regrouping.reason, regrouping.addedCells, next.centroids]).toEqual(['shards', 0, map.centroids]);

  const [before, after] = await Promise.all(
    [map, next].map((one) => shardsOf(one, new CellIndex(one), points)),
  );
  expect(new Set(after)).toEqual(new Set(shards));
  expect(largestOverMean(after!, shards.length)).toBeLessThan(1.15);
  const moved = after!.filter((owner, at) => owner !== before![at]).length;
  expect(moved).toBeLessThan(1.5 * (3 / 8) * points.length);
  expect(regrouping.transfers().reduce((sum, transfer) => sum + transfer.points, 0) / moved).toBeCloseTo(
    1,
    1,
  );
  expect((await routeAll(next, draw(200))).recall).toBeGreaterThan(RECALL - 0.01);
});

it('splits cells that are too hot to be shared out whole, and keeps the recall of the hot queries', async () => {
  const coarse = await trainOn(400);
  const centre = coarse.centroids.subarray(0, DIMENSION);
  const hot = exactNeighbours('euclidean', draw(20_000), centre, 600);
  const regrouping = (await propose(coarse, { queries: hot.slice(200) }))!;
  expect(regrouping.reason).toBe('load');
  expect(regrouping.addedCells).toBeGreaterThan(0);

  const before = await routeAll(coarse, hot.slice(0, 200));
  const after = await routeAll(await toMap(regrouping), hot.slice(0, 200));
  expect(after.share).toBeLessThan(before.share / 2);
  expect(after.hottest).toBeLessThan(0.8 * before.hottest);
  expect(after.recall).toBeGreaterThan(RECALL - 0.01);
});

it('takes the cells of an emptied collection off a retired shard', async () => {
  const input = { sample: new Float32Array(), points: new Map<number, number>(), shards: [1, 2] };
  const next = (await (await propose(map, input))!.toMap({ points: [], queries: [] }))!;
  expect(new Set(next.shardOfCell)).toEqual(new Set([1, 2]));
  expect(new CellIndex(next).route(points[0]!, RECALL, 10).count).toBe(2);
});
