import { startServe, type TestServer } from '../testing';
import { allPages, idsOf, inByteOrder } from '../testing/api-transports';
import { names } from '../testing/ledger';

const FEW_FILE_HANDLES = ['prlimit', '--nofile=1024'];
const CALLS_IN_FLIGHT = 64;
const TIMEOUT_MS = 600_000;

const pointsOf = (owner: string) =>
  [0, 1, 2].map((x) => ({ id: `p${x}`, vector: [x, 1], payload: { owner } }));

const ANSWER = ['p2', 'p1', 'p0'];
const QUERY = { vector: [9, 1] };

function expectOwnPoints(owner: string, { hits }: any): void {
  expect([idsOf(hits), hits.map((hit: any) => hit.payload.owner)]).toEqual([ANSWER, [owner, owner, owner]]);
}

/** Nothing has been loaded since the server started, not even for a moment. */
async function expectNothingLoaded(server: TestServer): Promise<void> {
  expect((await server.rest('GET', '/metrics')).text.split('\n')).toEqual(
    expect.arrayContaining(['nearcast_index_loads_total 0', 'nearcast_index_loaded_partitions 0']),
  );
}

async function forEach(items: string[], work: (item: string) => Promise<unknown>): Promise<void> {
  const queue = items.values();
  const worker = async () => {
    for (const item of queue) await work(item);
  };
  await Promise.all(Array.from({ length: CALLS_IN_FLIGHT }, worker));
}

describe('with 1,024 file handles', () => {
  it(
    'serves 10,000 tenants before and after a restart, and loads none to start or to report',
    async () => {
      const server = await startServe({ shards: 2 }, {}, FEW_FILE_HANDLES);
      const { client } = server;
      const collection = 'users';
      const tenants = inByteOrder(names('user', 10_000));
      const stream = (name: string, requestOf: (tenant: string) => object) =>
        client.stream(
          name,
          tenants.map((tenant) => ({ tag: tenant, request: { collection, ...requestOf(tenant) } })),
          { timeoutMs: TIMEOUT_MS },
        );
      const searchAll = async () => {
        const answers = await stream('SearchStream', (tenant) => ({ ...QUERY, tenants: [tenant] }));
        expect(answers.filter((answer) => answer.error)).toEqual([]);
        expect(answers).toHaveLength(tenants.length);
        for (const { tag, result } of answers) expectOwnPoints(tag, result);
      };

      await client.createCollection({
        name: collection,
        dimension: 2,
        metric: 'euclidean',
        multi_tenant: true,
      });
      const written = await stream('UpsertStream', (tenant) => ({ tenant, points: pointsOf(tenant) }));
      expect(written.filter((answer) => answer.error)).toEqual([]);
      await searchAll();

      await server.restart('SIGKILL');
      const pages = await allPages((name, request) => client.call(name, request), 'ListTenants', {
        collection,
        limit: 3000,
      });
      const listed = pages.flatMap((page) => page.tenants);
      expect(listed.map(({ name, point_count }) => [name, point_count])).toEqual(
        tenants.map((name) => [name, 3]),
      );
      expect(await client.getTenant({ collection, tenant: tenants[0] })).toEqual(listed[0]);
      expect(await client.getCollection({ collection })).toMatchObject({
        tenant_count: 10_000,
        point_count: 30_000,
      });
      await expectNothingLoaded(server);
      await searchAll();
    },
    TIMEOUT_MS,
  );

  it(
    'serves 2,000 collections before and after a restart, and loads none to start or to report',
    async () => {
      const server = await startServe({ shards: 2 }, {}, FEW_FILE_HANDLES);
      const { client } = server;
      const collections = inByteOrder(names('docs', 2000));
      const searchAll = () =>
        forEach(collections, async (collection) => {
          expectOwnPoints(collection, await client.search({ collection, ...QUERY }));
        });

      await forEach(collections, async (name) => {
        await client.createCollection({ name, dimension: 2, metric: 'euclidean' });
        await client.upsert({ collection: name, points: pointsOf(name) });
      });
      await searchAll();

      await server.restart();
      const listed = (await client.listCollections()).collections;
      expect(listed.map(({ name, point_count }: any) => [name, point_count])).toEqual(
        collections.map((name) => [name, 3]),
      );
      await expectNothingLoaded(server);
      await searchAll();
    },
    TIMEOUT_MS,
  );
});
