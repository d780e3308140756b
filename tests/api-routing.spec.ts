import { clusteredVectors, eventually, startCluster, Status, type TestServer } from './testing';
import { failure, idsOf } from './testing/api-transports';

const COUNT = 1600;
const collection = 'docs';
const vectors = clusteredVectors({ count: COUNT + 40, dimension: 16 });
const queries = vectors.slice(COUNT);

let server: TestServer;
beforeAll(async () => {
  server = await startCluster({ nodes: 2, replicas: 1, coordinators: 1, shards: 4, trainingThreshold: 100 });
  await server.client.createCollection({ name: collection, dimension: 16, metric: 'euclidean' });
  const points = vectors.slice(0, COUNT).map((vector, at) => ({ id: `p${at}`, vector }));
  await server.client.upsert({ collection, points });
  await server.client.optimizeCollection({ collection });
});

const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
const search = (options: object) => server.client.search({ collection, vector: queries[0], ...options });

async function searchAll(options: object): Promise<any[]> {
  const searches = queries.map((vector) => ({ vector, ...options }));
  return (await server.client.searchBatch({ collection, searches })).results;
}

describe('a collection with cells', () => {
  it('reports its routing, and where records and copies are', async () => {
    const { routing, shards } = await server.client.getCollection({ collection });
    expect(routing.state).toBe('ROUTING_STATE_ROUTED');
    for (const count of ['record_count', 'copy_count']) {
      expect(sum(shards.map((shard: any) => shard[count]))).toBe(COUNT);
    }
  });

  it('finds what an exact search finds while asking fewer shards', async () => {
    const [routed, exact] = [await searchAll({}), await searchAll({ quality: 'exact' })];
    const found = routed.flatMap(({ hits }, at) =>
      idsOf(hits).filter((id) => idsOf(exact[at].hits).includes(id)),
    );
    expect(found.length / (10 * queries.length)).toBeGreaterThanOrEqual(0.95);
    expect(sum(routed.map(({ stats }) => stats.shards_queried)) / queries.length).toBeLessThan(2);
    expect(exact.filter(({ stats }) => stats.shards_queried !== 4)).toEqual([]);
  });

  it('returns k hits when no one shard has them, unless max_shards forbids it', async () => {
    expect(new Set(idsOf((await search({ k: COUNT, quality: 'fast' })).hits)).size).toBe(COUNT);
    const capped = await search({ k: COUNT, max_shards: 1 });
    expect(capped.stats.shards_queried).toBe(1);
    expect(capped.hits.length).toBeLessThan(COUNT / 2);
  });

  it('searches and writes while the coordinator is silent, and does not guess about an unknown name', async () => {
    const coordinator = server.child('coordinator-0');
    coordinator.pause();
    try {
      await server.client.upsert({ collection, points: [{ id: 'new', vector: queries[0] }] });
      expect((await search({ k: 1 })).hits).toMatchObject([{ id: 'new' }]);
      await Promise.all([
        expect(server.client.getCollection({ collection })).resolves.toMatchObject({
          point_count: COUNT + 1,
        }),
        expect(search({ vector: [1] })).rejects.toMatchObject(
          failure(Status.INVALID_ARGUMENT, 'dimension 16'),
        ),
        expect(server.client.count({ collection: 'unknown' }, { timeoutMs: 1000 })).rejects.toMatchObject({
          code: Status.DEADLINE_EXCEEDED,
        }),
      ]);
    } finally {
      coordinator.resume();
    }
  });

  it('answers without a silent node only when allowed to', async () => {
    const request = { collection, vector: queries[0], quality: 'exact' };
    const node = server.child('shard-1');
    node.pause();
    try {
      await Promise.all([
        expect(server.client.search(request, { timeoutMs: 1000 })).rejects.toMatchObject({
          details: expect.stringMatching(/deadline|unavailable/i),
        }),
        eventually(async () => {
          const { hits, stats } = await server.client.search(
            { ...request, allow_partial: true },
            { timeoutMs: 1000 },
          );
          expect([hits.length, stats.partial]).toEqual([10, true]);
        }),
      ]);
    } finally {
      node.resume();
    }
    await eventually(async () => !(await search({ quality: 'exact', allow_partial: true })).stats.partial);
  });
});
