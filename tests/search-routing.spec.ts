import sift from 'sift';
import { clusteredVectors, seededRandom, startServe, type TestServer } from './testing';
import { idsOf, newCollection, type Rpc, transports } from './testing/api-transports';

const SHARDS = 6;
const COUNT = 10_000;
const CLUSTERS = 20;
const pool = clusteredVectors({ count: COUNT + 100, dimension: 16, clusters: CLUSTERS, spread: 0.6 });
const queries = pool.slice(COUNT);
const random = seededRandom(9);
const points = pool.slice(0, COUNT).map((vector, at) => ({
  id: `p${at}`,
  vector,
  payload: { cluster: at % CLUSTERS, lot: random(), at },
}));

let server: TestServer;
let docs: Awaited<ReturnType<typeof newCollection>>;
const rpc = transports(() => server)[0]![1];
const SHARED = { tenants: ['$shared'], with_payload: false };

beforeAll(async () => {
  server = await startServe({ shards: SHARDS, trainingThreshold: 100 });
  const payload_indexes = [{ path: 'lot', type: 'number' }];
  docs = await newCollection(rpc, { dimension: 16, multi_tenant: true, payload_indexes });
  await docs('Upsert', { tenant: '$shared', points });
  await docs('Upsert', { tenant: 'alice', points: [{ id: 'own', vector: queries[0] }] });
  await docs('OptimizeCollection');
});

/** Against exact searches. A hit that ties with the last true one counts. */
async function measure(call: Rpc, searches: object[], effort = {}) {
  const run = async (more: object): Promise<any[]> =>
    (await call('SearchBatch', { searches: searches.map((search) => ({ ...search, ...more })) })).results;
  const [found, exact] = [await run(effort), await run({ quality: 'exact' })];
  expect(found.map(({ hits }) => hits.length)).toEqual(exact.map(({ hits }) => hits.length));
  const right = found.flatMap(({ hits }, at) =>
    hits.filter(({ score }: any) => score >= exact[at].hits.at(-1).score),
  );
  return {
    ids: found.map(({ hits }) => idsOf(hits)),
    recall: right.length / exact.flatMap(({ hits }) => hits).length,
    shards: found.reduce((sum: number, { stats }) => sum + Number(stats.shards_queried), 0) / found.length,
  };
}

it('meets each recall target, asks fewer shards for a lower one, and reports what it measured', async () => {
  const searches = queries.map((vector) => ({ vector, ...SHARED }));
  const { recall: reported } = await docs('GetCollection');
  const costs: number[] = [];
  for (const [quality, target] of Object.entries({ fast: 0.9, balanced: 0.97, accurate: 0.995 })) {
    const { recall, shards } = await measure(docs, searches, { quality });
    expect(recall).toBeGreaterThanOrEqual(target - 0.01);
    expect(reported[quality]).toBeGreaterThanOrEqual(target);
    costs.push(shards);
  }
  expect(reported.fast).toBeLessThan(reported.accurate);
  expect(costs[0]).toBeLessThan(costs[1]!);
  expect(costs[1]).toBeLessThan(Math.min(costs[2]!, SHARDS / 2));
});

it('asks a tenant at its home, and $shared by its cells', async () => {
  const { hits, stats, plan } = await docs('Search', {
    tenants: ['alice', '$shared'],
    vector: queries[0],
    explain: true,
  });
  const [own, ...shared] = plan.rankings[0].shards;
  expect(hits.map(({ tenant }: any) => tenant)).toEqual(['alice', ...Array(9).fill('$shared')]);
  expect(own).toMatchObject({ tenant: 'alice', reason: 'SHARD_REASON_TENANT_HOME', points: 1 });
  expect(shared).toMatchObject(
    shared.map(() => ({ tenant: '$shared', reason: 'SHARD_REASON_NEAREST_CELLS' })),
  );
  expect(stats.shards_queried).toBe(new Set([own, ...shared].map(({ shard }) => shard)).size);
  expect(stats.shards_queried).toBeLessThan(SHARDS);
});

it('trains no cells for whole tenants, nor without vectors', async () => {
  const tenanted = await newCollection(rpc, { dimension: 16, multi_tenant: true });
  await tenanted('Upsert', { tenant: 'large', points: points.slice(0, 1000) });
  const plain = await newCollection(rpc, { dimension: 0 });
  await plain('Upsert', { points: points.slice(0, 1000).map(({ id }) => ({ id })) });
  for (const call of [tenanted, plain]) {
    await call('OptimizeCollection');
    expect(await call('GetCollection')).toMatchObject({
      routing: { epoch: 0 },
      indexing: { unindexed_count: 0 },
    });
  }
});

describe('a filter', () => {
  const other = (query: number) => (query + 1 + (query % 7)) % CLUSTERS;

  it.each<[string, (query: number) => object, number]>([
    ['50% anywhere', () => ({ lot: { $lt: 0.5 } }), SHARDS / 2],
    ['10% anywhere', () => ({ lot: { $lt: 0.1 } }), SHARDS - 1],
    ['1% anywhere', () => ({ lot: { $lt: 0.01 } }), SHARDS],
    ['0.1% anywhere', () => ({ lot: { $lt: 0.001 } }), SHARDS],
    [
      'half of the clusters, but not that of the query',
      (query) => ({ cluster: query % CLUSTERS < 10 ? { $gte: 10 } : { $lt: 10 } }),
      SHARDS,
    ],
    ['another cluster', (query) => ({ cluster: other(query) }), SHARDS],
    ['a few points of another cluster', (query) => ({ cluster: other(query), lot: { $lt: 0.03 } }), SHARDS],
  ])('that passes %s keeps the default recall', async (_, filterFor, mostShards) => {
    const searches = queries.slice(0, 40).map((vector, at) => ({ vector, filter: filterFor(at), ...SHARED }));
    const { ids, recall, shards } = await measure(docs, searches);
    for (const [at, found] of ids.entries()) {
      const matches = sift(filterFor(at));
      expect(found.filter((id) => !matches(points[Number(id.slice(1))]!.payload))).toEqual([]);
    }
    expect(recall).toBeGreaterThanOrEqual(0.97);
    expect(shards).toBeLessThanOrEqual(mostShards);
  });

  it.each(transports(() => server))(
    'finds 12 of 10,000 points that lie far from the query, over %s',
    async (_, via) => {
      const vector = queries[0]!;
      const far = points
        .map((point) => ({ ...point, distance: Math.hypot(...point.vector.map((x, i) => x - vector[i]!)) }))
        .sort((a, b) => a.distance - b.distance)
        .slice(-12);
      const filter = { at: { $in: far.map(({ payload }) => payload.at) } };
      const request = { collection: docs.collection, vector, filter, ...SHARED };
      expect(idsOf((await via('Search', request)).hits)).toEqual(idsOf(far.slice(0, 10)));
      const { hits, plan } = await via('Search', { ...request, k: 50, explain: true });
      expect(idsOf(hits)).toEqual(idsOf(far));
      const reason = expect.stringMatching(/selective_filter/i);
      expect(plan.rankings[0].shards.at(-1)).toMatchObject({ reason, round: 2, scanned_paths: ['at'] });
    },
  );
});

it('routes bits, with empty vectors among them', async () => {
  const vectors = clusteredVectors({ count: 1060, dimension: 64, spread: 0.6 }).map((vector, at) =>
    vector.map((x) => Number(x > 0.3 && at % 103 > 0)),
  );
  const call = await newCollection(rpc, { dimension: 64, metric: 'jaccard' });
  await call('Upsert', { points: vectors.slice(60).map((vector, at) => ({ id: `p${at}`, vector })) });
  await call('OptimizeCollection');
  const { recall, shards } = await measure(
    call,
    vectors.slice(0, 60).map((vector) => ({ vector })),
  );
  expect(recall).toBeGreaterThanOrEqual(0.96);
  expect(shards).toBeLessThan(SHARDS / 2);
});

it('keeps answering, with exact scores, while UpdateCollection switches codes and index types', async () => {
  const vectors = clusteredVectors({ count: 3030, dimension: 32, clusters: 40, spread: 0.6 });
  const call = await newCollection(rpc, {
    dimension: 32,
    multi_tenant: true,
    index: { type: 'flat', ef_construction: 50 },
  });
  await call('Upsert', {
    tenant: 'large',
    points: vectors.slice(30).map((vector, at) => ({ id: `${at}`, vector })),
  });
  const searches = vectors
    .slice(0, 30)
    .map((vector) => ({ vector, tenants: ['large'], with_payload: false }));
  const first = { ...searches[0], k: 20, quality: 'exact' };
  const { hits: expected } = await call('Search', first);

  for (const [type, quantization, strategy] of [
    ['flat', 'binary', 'scan'],
    ['flat', 'rabitq', 'scan'],
    ['ivf', 'product', 'lists'],
    ['ivf', 'int8', 'lists'],
    ['hnsw', 'float32', 'graph'],
  ]) {
    await call('UpdateCollection', { index: { type }, quantization });
    const state = { isOptimized: false };
    const optimizing = call('OptimizeCollection').finally(() => (state.isOptimized = true));
    do {
      const { results } = await call('SearchBatch', { searches: [first, searches[1]] });
      expect([results[0].hits, results[1].hits.length]).toEqual([expected, 10]);
    } while (!state.isOptimized);
    await optimizing;
    const { plan } = await call('Search', { ...searches[0], ef: 10, explain: true });
    expect(plan.rankings[0].shards).toMatchObject([{ strategy }]);
    expect((await measure(call, searches)).recall).toBeGreaterThanOrEqual(0.94);
  }
});
