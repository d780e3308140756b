import { clusteredVectors, eventually, startCluster, type TestServer } from '../testing';
import { idsOf } from '../testing/api-transports';
import { Ledger, names } from '../testing/ledger';

let server: TestServer;
beforeAll(async () => {
  server = await startCluster({ nodes: 2, replicas: 1, coordinators: 1, shards: 4, trainingThreshold: 200 });
});

const describeCollection = (collection: string) => server.client.getCollection({ collection });
const copyCounts = async (collection: string): Promise<number[]> =>
  (await describeCollection(collection)).shards.map((shard: any) => shard.copy_count);

async function upsertAll(collection: string, vectors: number[][], prefix = 'p'): Promise<void> {
  await server.client.upsert({
    collection,
    points: vectors.map((vector, i) => ({ id: `${prefix}${i}`, vector })),
  });
}

/** Waits for the collection to be at rest on a cell map newer than `epoch`, and returns that map's epoch. */
function trainedAfter(collection: string, epoch: number): Promise<number> {
  return eventually(async () => {
    const { routing } = await describeCollection(collection);
    return routing.state === 'ROUTING_STATE_ROUTED' && routing.epoch > epoch && routing.epoch;
  });
}

it('finds a point once, at its new place, when its new vector belongs to another shard', async () => {
  const collection = 'moving';
  const vectors = clusteredVectors({ count: 1600, dimension: 16 });
  await server.client.createCollection({ name: collection, dimension: 16, metric: 'euclidean' });
  await upsertAll(collection, vectors);
  await server.client.optimizeCollection({ collection });

  let moves = 0;
  for (let cluster = 1; cluster < 16; cluster++) {
    const [from, to] = [vectors[cluster - 1]!, vectors[cluster]!];
    const before = await copyCounts(collection);
    const { versions } = await server.client.update({ collection, points: [{ id: 'p0', vector: to }] });
    const change = (await copyCounts(collection)).map((count, shard) => count - before[shard]!);
    expect([[], [-1, 1]]).toContainEqual(change.filter((by) => by !== 0).sort());
    if (change.includes(1)) moves++;

    const search = async (vector: number[], options: object) =>
      (await server.client.search({ collection, vector, ...options })).hits.filter(
        (hit: any) => hit.id === 'p0',
      );
    expect(await search(to, { quality: 'accurate' })).toMatchObject([{ distance: 0, version: versions[0] }]);
    expect(await search(from, { k: 20 })).toEqual([]);
    expect(await search(from, { k: 2000, quality: 'exact' })).toMatchObject([{ version: versions[0] }]);
  }
  expect(moves).toBeGreaterThanOrEqual(3);
});

it('misses nothing in searches during copy, flip, retire, with writes going on', async () => {
  const ledger = await new Ledger(server.client, 'flipping').create();
  const { collection } = ledger;
  const still = names('still', 700);
  await ledger.upsert(still);
  const searches = still.slice(0, 100).map((id) => ({ vector: ledger.points.get(id)!.vector, k: 5 }));
  const everything = { collection, vector: searches[0]!.vector, k: 10_000, with_payload: false };

  const seen = { running: true, roundsWhileMoving: 0 };
  const searching = (async () => {
    while (seen.running) {
      const before = (await describeCollection(collection)).routing.state;
      const [exact, widened, routed] = await Promise.all([
        server.client.search({ ...everything, quality: 'exact' }),
        server.client.search(everything),
        server.client.searchBatch({ collection, searches }),
      ]);
      for (const ids of [idsOf(exact.hits), idsOf(widened.hits)]) {
        expect(ids.filter((id) => id.startsWith('still')).sort()).toEqual([...still].sort());
        expect(new Set(ids).size).toBe(ids.length);
      }
      // Routing may pass over a point's own shard now and then; a map without its copies would lose most.
      expect(routed.results.filter(({ hits }: any) => hits[0].distance === 0).length).toBeGreaterThanOrEqual(
        95,
      );
      if (before === 'ROUTING_STATE_MOVING') seen.roundsWhileMoving++;
    }
  })();
  searching.catch(() => (seen.running = false));

  const stopWriting = ledger.keepWriting();
  const epochs = new Set<number>();
  while (seen.running && (epochs.size < 3 || seen.roundsWhileMoving < 5)) {
    await ledger.upsert(names('churn', 1500));
    await server.client.optimizeCollection({ collection });
    epochs.add((await describeCollection(collection)).routing.epoch);
  }
  seen.running = false;
  await Promise.all([searching, stopWriting()]);
  await ledger.expectIntact();
});

it('trains unasked when large enough, again when it has grown, and again when it has drifted', async () => {
  const collection = 'unasked';
  const vectors = clusteredVectors({ count: 2000, dimension: 16 });
  await server.client.createCollection({ name: collection, dimension: 16, metric: 'euclidean' });
  await upsertAll(collection, vectors.slice(0, 799));
  await server.client.optimizeCollection({ collection });
  expect((await describeCollection(collection)).routing).toEqual({
    state: 'ROUTING_STATE_BROADCAST',
    epoch: 0,
  });

  await upsertAll(collection, vectors.slice(0, 900));
  const first = await trainedAfter(collection, 0);
  await upsertAll(collection, vectors);
  const grown = await trainedAfter(collection, first);

  const elsewhere = clusteredVectors({ count: 2000, dimension: 16, seed: 2 }).map((v) => v.map((x) => x + 5));
  await upsertAll(collection, elsewhere);
  await trainedAfter(collection, grown);
  expect(Math.max(...(await copyCounts(collection)))).toBeLessThan(1.2 * 500);
});

it('deletes all points of a routed collection, with their copies, and keeps what is written afterwards', async () => {
  const ledger = await new Ledger(server.client, 'cleared').create();
  const { collection } = ledger;
  await ledger.upsert(names('p', 2500));
  await server.client.optimizeCollection({ collection });
  const request = { collection, all: true, request_id: 'clear' };
  expect(await server.client.delete(request)).toEqual({ deleted: 2500 });
  expect(await copyCounts(collection)).toEqual([0, 0, 0, 0]);

  ledger.points.clear();
  await ledger.upsert(names('p', 3));
  expect(await server.client.delete(request)).toEqual({ deleted: 2500 });
  await ledger.expectIntact();
});
