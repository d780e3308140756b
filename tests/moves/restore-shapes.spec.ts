import {
  clusteredVectors,
  eventually,
  type GrpcClient,
  startCluster,
  startServe,
  temporaryFolder,
  type TestServer,
} from '../testing';
import { Ledger, names, persist } from '../testing/ledger';
import { addRing, expectRing } from '../testing/ring';
import { type Contents, contentsOf, expectConsistent } from '../operations/contents';

const dimension = 8;
const TENANTS = ['$shared', 'alice', 'bob'];
const WORDS = ['apple', 'river', 'stone', 'cloud', 'tiger'];
const vectors = clusteredVectors({ count: 241, dimension });

let backups: string;
let source: TestServer;
let memory: Contents;
let answers: unknown;
/** Every state that each point of `busy` was ever in, as JSON. */
const history = new Set<string>();

/** What does not depend on a cluster's shape. */
async function ask(client: GrpcClient) {
  const collection = 'memory';
  const searches = TENANTS.flatMap((tenant) =>
    [
      { text: 'rivers' },
      { sparse: { tags: { indices: [1, 3], values: [1, 2] } } },
      { vector: vectors[240], quality: 'exact', filter: { n: { $gte: 20 }, text: { $text: 'stone' } } },
    ].map(async (query) => {
      const { hits } = await client.search({ collection, tenants: [tenant], k: 5, ...query });
      expect(hits).toHaveLength(5);
      return hits.map(({ id, version, score }: any) => [id, version, score.toFixed(4)]);
    }),
  );
  const { index, quantization, text_fields, payload_indexes, tenant_quota, default_ttl_seconds } =
    await client.getCollection({ collection });
  return {
    settings: { index, quantization, text_fields, payload_indexes, tenant_quota, default_ttl_seconds },
    hits: await Promise.all(searches),
    tenants: (await client.listTenants({ collection })).tenants,
    count: await client.count({ collection, tenant: '$shared', filter: { n: { $lt: 10 } } }),
  };
}

async function expectEdges(client: GrpcClient): Promise<void> {
  for (const tenant of TENANTS) await expectRing(client, { collection: 'memory', tenant }, names('p', 80));
}

beforeAll(async () => {
  backups = temporaryFolder();
  source = await startCluster({ nodes: 3, coordinators: 3, shards: 3, trainingThreshold: 20, backups });
  const { client } = source;
  await client.createCollection({
    name: 'memory',
    dimension,
    multi_tenant: true,
    index: { type: 'hnsw', m: 12, ef_construction: 77 },
    quantization: 'float32',
    text_fields: [{ path: 'text', language: 'english' }],
    payload_indexes: [{ path: 'n', type: 'number' }],
    default_ttl_seconds: 86_400,
    tenant_quota: { max_points: 500 },
  });
  for (const [nth, tenant] of TENANTS.entries()) {
    const points = vectors.slice(80 * nth, 80 * nth + 80).map((vector, n) => ({
      id: `p${n}`,
      vector,
      payload: { n, text: `${WORDS[n % 5]} ${WORDS[n % 3]}${' and more'.repeat(n % 7)}` },
      sparse: { tags: { indices: [n % 4], values: [n + 1] } },
    }));
    await client.upsert({ collection: 'memory', tenant, points });
    await addRing(client, { collection: 'memory', tenant }, names('p', 80));
  }
  await client.updateTenant({ collection: 'memory', tenant: 'bob', quota: { max_points: 80 } });
  memory = await contentsOf(client, 'memory');
  answers = await ask(client);

  const busy = await new Ledger(client, 'busy').create();
  const write = async (ids: string[]) => {
    await busy.upsert(ids);
    for (const id of ids) history.add(JSON.stringify([id, busy.points.get(id)]));
  };
  await write(names('p', 200));
  await client.optimizeCollection({ collection: 'busy' });
  const backup = { isOver: false };
  const writers = [0, 100].map(async (first) => {
    for (let round = 0; !backup.isOver; round++) await write(names('p', 10, first + 10 * (round % 10)));
  });
  await client.call('CreateBackup', { name: 'cut' }).finally(() => (backup.isOver = true));
  await Promise.all(writers);
});

it('restores a backup of 3 nodes that was taken during updates on 1 and on 5, with the same points', async () => {
  const copies: Contents[] = [];
  const shapes = [
    () => startServe({ backups }),
    () => startCluster({ nodes: 5, coordinators: 1, shards: 5, trainingThreshold: 20, backups }),
  ];
  for (const start of shapes) {
    const server = await start();
    const { client } = server;
    const reply = await client.call('RestoreBackup', { name: 'cut' });
    expect(reply).toEqual({ collections: ['busy', 'memory'], point_count: 440 });
    expect(await contentsOf(client, 'memory')).toEqual(memory);
    expect(await ask(client)).toEqual(answers);
    await expectEdges(client);
    const more = { collection: 'memory', tenant: 'bob', points: [{ id: 'more', vector: vectors[0] }] };
    await expect(client.upsert(more)).rejects.toMatchObject({
      details: expect.stringContaining('quota of 80'),
    });

    const busy = await contentsOf(client, 'busy');
    copies.push(busy);
    const points = Object.entries(busy['']!.points);
    expect(points).toHaveLength(200);
    const states = points.map(([id, { vector, payload, version }]) =>
      JSON.stringify([id, { vector, payload, version }]),
    );
    expect(states.filter((state) => !history.has(state))).toEqual([]);
    const { versions } = await client.upsert({
      collection: 'busy',
      points: [{ id: 'new', vector: points[0]![1].vector }],
    });
    expect(versions[0]).toBeGreaterThan(Math.max(...points.map(([, { version }]) => version)));
    await expectConsistent(client);
    if (copies.length === 2) {
      const { stats } = await client.search({
        collection: 'busy',
        vector: points[0]![1].vector,
        max_shards: 1,
        k: 1,
      });
      expect(stats).toMatchObject({ shards_queried: 1, shards_total: 5 });
    }
    await server.stop('SIGKILL');
  }
  expect(copies[1]).toEqual(copies[0]);
});

it.each([
  ['verifying', ''],
  ['loading', ''],
  ['indexing', ''],
  ['switching', '$shared'],
])(
  'finishes when the leader of the coordinators and a node are killed while it is %s',
  async (step, tenant) => {
    const { client } = source;
    await persist(() => client.delete({ collection: 'memory', tenant: '$shared', ids: names('p', 40) }));
    const status = await persist(() => client.getCluster());
    const victims = [...status.coordinators, ...status.nodes]
      .filter(({ id }) => id === status.coordinator_leader || id === status.shards[0].leader)
      .map(({ name }) => source.child(name));
    expect(victims).toHaveLength(2);
    const begun = () => source.logs().split(`"step":"${step}","msg":"restoring"`).length;
    const before = begun();

    const request = { name: 'cut', collections: ['memory'], tenant, overwrite: true, request_id: step };
    const restored = persist(() => client.call('RestoreBackup', request));
    await eventually(() => begun() > before, { intervalMs: 1 });
    await Promise.all([restored, ...victims.map((victim) => victim.restart('SIGKILL'))]);

    expect(await persist(() => contentsOf(client, 'memory'))).toEqual(memory);
    await eventually(() => expectConsistent(client));
    await expectEdges(client);
    expect((await client.getCluster()).jobs.filter(({ kind }: any) => kind === 'restore')).toEqual([]);
  },
);
