import { clusteredVectors, eventually, startServe, Status, type TestServer } from './testing';

const POINTS = 1200;
let server: TestServer;

const call = (name: string, request: object) => server.client.call(name, { collection: 'docs', ...request });
const idsOf = ({ points }: any): string[] => points.map((point: any) => point.id);
const sharesOf = ({ points }: any) =>
  [0, 1, 2].map((shard) => points.filter((point: any) => point.shard === shard).length);

beforeAll(async () => {
  server = await startServe({ shards: 3, trainingThreshold: 100 });
  const vectors = clusteredVectors({ count: POINTS, dimension: 8, clusters: 12, seed: 1 });
  const points = vectors.map((vector, n) => ({ id: String(n).padStart(4, '0'), vector, payload: { n } }));
  await server.client.createCollection({ name: 'docs', dimension: 8, metric: 'euclidean' });
  await call('Upsert', { points });
  await call('OptimizeCollection', {});
});

it('names the shard that has the copy of each point, which a search for it asks first', async () => {
  const all = await call('Sample', { limit: 10_000, with_vector: true });
  expect([new Set(idsOf(all)).size, all.point_count]).toEqual([POINTS, POINTS]);
  const { shards } = await call('GetCollection', {});
  expect(sharesOf(all)).toEqual(shards.map((shard: any) => shard.copy_count));
  expect(sharesOf(await call('Sample', { limit: POINTS }))).toEqual(sharesOf(all));
  for (const { id, vector, shard } of all.points.slice(0, 30)) {
    const { hits, plan } = await call('Search', { vector, k: 1, max_shards: 1, explain: true });
    expect(hits[0].id === id).toBe(plan.rankings[0].shards[0].shard === shard);
  }
});

it('draws the same points from one seed, and others without one', async () => {
  const large = idsOf(await call('Sample', { limit: 300, seed: 0 }));
  expect(idsOf(await call('Sample', { limit: 50, seed: 0 }))).toEqual(large.slice(0, 50));
  expect(idsOf(await call('Sample', {}))).not.toEqual(idsOf(await call('Sample', {})));
});

it('favours no range of ids', async () => {
  const counts = Array<number>(12).fill(0);
  for (let seed = 0; seed < 24; seed++) {
    for (const { payload } of (await call('Sample', { seed })).points) counts[Math.floor(payload.n / 100)]!++;
  }
  // Chi-squared with 11 degrees of freedom passes 31 once in a thousand times.
  expect(counts.reduce((sum, count) => sum + (count - 200) ** 2 / 200, 0)).toBeLessThan(31);
});

it('keeps to one tenant, over several pages of its records', async () => {
  await server.client.createCollection({ name: 'notes', dimension: 0, multi_tenant: true });
  const of = (tenant: string, request = {}) => ({ collection: 'notes', tenant, ...request });
  const points = Array.from({ length: 4200 }, (_, n) => ({ id: `a${n}` }));
  await call('Upsert', of('alice', { points }));
  await call('Upsert', of('bob', { points: [{ id: 'b' }] }));
  const sample = await call('Sample', of('alice', { limit: 5000 }));
  expect(idsOf(sample).sort()).toEqual(idsOf({ points }).sort());
  expect(sharesOf(sample).sort()).toEqual([0, 0, 4200]);
  expect(idsOf(await call('Sample', of('bob')))).toEqual(['b']);
  expect(await call('Sample', of('nobody'))).toEqual({ points: [], point_count: 0 });
});

it.each([0, 10_001])('refuses a limit of %d', async (limit) => {
  await expect(call('Sample', { limit })).rejects.toMatchObject({ code: Status.INVALID_ARGUMENT });
});

it('reports the memory of a node', async () => {
  const nodeOf = async () => (await server.rest('GET', '/v1/cluster')).body.nodes[0];
  await eventually(async () => (await nodeOf()).memory_bytes > 10e6);
  const node = await nodeOf();
  expect(node.memory_limit_bytes).toBeGreaterThan(node.memory_bytes);
});
