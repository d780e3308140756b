import type { CollectionSpec } from '@nearcast/proto/internal';
import { SearchLoads } from './search-loads';

const WINDOW_MS = 4000;
const SHARDS = [0, 3, 7, 8];
const HOT = [1000, 100, 0, 0];

let nowMs: number;
let epoch: number;
let loads: SearchLoads;
beforeEach(() => {
  [nowMs, epoch] = [0, 5];
  const specOf = (id: number) => ({ id, activeEpoch: epoch, settings: { dimension: 2 } }) as CollectionSpec;
  loads = new SearchLoads(WINDOW_MS, specOf, () => nowMs);
});

/** Routers that report every second, and sample as they are told. Returns the vectors that they sent. */
function play(seconds: number, searches: number[], { routers = 1, collections = 1 } = {}): number {
  const queries = Math.max(...searches);
  let [chances, sent] = [[] as number[], 0];
  for (let second = 0; second < seconds; second++, nowMs += 1000) {
    const tallies = Array.from({ length: collections }, (_, collection) => {
      const count = Math.round(queries * (chances[collection] ?? 0));
      sent += routers * count;
      return { collection, epoch: 5, queries, shards: SHARDS, searches, sample: new Float32Array(2 * count) };
    });
    for (let router = 0; router < routers; router++) ({ chances } = loads.hear({ tallies }));
  }
  return sent;
}

it('calls a load uneven once it has been so for two windows, and no longer when it has ceased', () => {
  play(7, HOT);
  expect(loads.isUneven(0, SHARDS)).toBe(false);
  play(2, HOT);
  expect(loads.isUneven(0, SHARDS)).toBe(true);
  for (let second = 0; second < 9; second++, nowMs += 1000) loads.sortOut();
  expect([loads.isUneven(0, SHARDS), loads.queriesOf(0)]).toEqual([false, []]);
});

it.each([
  ['even', [1000, 900, 800, 700]],
  ['slight', [15, 0, 0, 0]],
])('takes no notice of a load that is %s', (_, searches) => {
  play(20, searches);
  expect(loads.isUneven(0, SHARDS)).toBe(false);
});

it('forgets the searches by a map that has been replaced, and ignores late reports of them', () => {
  play(9, HOT);
  epoch++;
  play(9, HOT);
  expect(loads.isUneven(0, SHARDS)).toBe(false);
});

it('asks for about one sample a window, however many routers there are, and of few collections', () => {
  const windows = 10;
  const sent = play(4 * windows, HOT, { routers: 10, collections: 20 });
  const samples = Array.from({ length: 20 }, (_, id) => loads.queriesOf(id).length).filter(
    (size) => size > 0,
  );
  expect(samples).toEqual(Array.from({ length: 16 }, () => 2000));
  expect(sent).toBeLessThan(1.5 * 1000 * windows * 16);
});
