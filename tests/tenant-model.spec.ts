/** Random calls for many tenants, on a server that must evict, vacuum and restart, against a Map. */
import { clusteredVectors, seededRandom, startServe, type TestServer } from './testing';

const collection = 'memory';
const DIMENSION = 384;
const STEPS = 450;
const TENANTS = [
  ...['$shared', 'a', 'a/', 'a/1', 'a\u0000', 'a\u00001', 'a:1', '1', '10', 'ä', '\u{1f600}', '$shared2'],
  ...Array.from({ length: 18 }, (_, n) => `user-${n}`),
];
const WORDS = ['raft', 'quorum', 'vector', 'shard', 'graph'];
const VECTORS = clusteredVectors({ count: 500, dimension: DIMENSION });

interface Stored {
  vector: number[];
  version: number;
  /** `tenant` names another tenant, to show that the field means nothing. */
  payload: { owner: string; tenant: string; n: number; text: string };
}

const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

class Model {
  private readonly tenants = new Map(TENANTS.map((name) => [name, new Map<string, Stored>()]));
  private readonly random: () => number;

  constructor(
    private readonly server: TestServer,
    seed: number,
  ) {
    this.random = seededRandom(seed);
  }

  async step() {
    const tenant = this.pick(TENANTS);
    const { upsert, update, deleteIds, deleteMatching, deleteTenant, read, search, searchText } = this;
    const frequent = [upsert, upsert, upsert, update, deleteIds, read, search, search, searchText];
    await this.pick([...frequent, ...frequent, deleteMatching, deleteTenant])(tenant);
  }

  async expectAll() {
    for (const tenant of TENANTS) {
      await this.read(tenant);
      await this.search(tenant);
    }
    const listed = [];
    for (let cursor = ''; listed.length === 0 || cursor !== '';) {
      const page = await this.server.client.call('ListTenants', { collection, limit: 7, cursor });
      listed.push(...page.tenants.map(({ name, point_count }: any) => [name, point_count]));
      cursor = page.next_cursor;
    }
    const sizes = TENANTS.toSorted(byBytes).map((name) => [name, this.of(name).size]);
    expect(listed).toEqual(sizes.filter(([, size]) => size !== 0));
  }

  private readonly upsert = async (tenant: string) => {
    const points = this.someIds().map((id) => ({
      id,
      vector: this.pick(VECTORS),
      payload: { owner: tenant, tenant: this.pick(TENANTS), n: this.below(10), text: this.pick(WORDS) },
    }));
    const { versions } = await this.server.client.upsert({ collection, tenant, points });
    points.forEach(({ id, ...point }, at) => this.of(tenant).set(id, { ...point, version: versions[at] }));
  };

  private readonly update = async (tenant: string) => {
    const ids = this.someIds().filter((id) => this.of(tenant).has(id));
    const patch = { n: this.below(10), text: this.pick(WORDS) };
    const points = ids.map((id) => ({ id, payload: patch }));
    const { versions } = await this.server.client.update({ collection, tenant, points });
    ids.forEach((id, at) => {
      const { vector, payload } = this.of(tenant).get(id)!;
      this.of(tenant).set(id, { vector, payload: { ...payload, ...patch }, version: versions[at] });
    });
  };

  private readonly deleteIds = async (tenant: string) => {
    const ids = this.someIds();
    this.expectDeleted(tenant, ids, await this.server.client.delete({ collection, tenant, ids }));
  };

  private readonly deleteMatching = async (tenant: string) => {
    const n = this.below(10);
    const ids = this.idsWhere(tenant, (payload) => payload.n >= n);
    const filter = { n: { $gte: n } };
    this.expectDeleted(tenant, ids, await this.server.client.delete({ collection, tenant, filter }));
  };

  private readonly deleteTenant = async (tenant: string) => {
    const response = await this.server.client.call('DeleteTenant', { collection, tenant });
    this.expectDeleted(tenant, [...this.of(tenant).keys()], response);
  };

  private readonly read = async (tenant: string) => {
    const { client } = this.server;
    const { points } = await client.scroll({ collection, tenant, limit: 1000 });
    const wanted = [...this.of(tenant)].sort(([a], [b]) => byBytes(a, b));
    expect(points).toMatchObject(wanted.map(([id, { version, payload }]) => ({ id, version, payload })));
    const n = this.below(10);
    const { count } = await client.count({ collection, tenant, filter: { n } });
    expect(count).toBe(this.idsWhere(tenant, (payload) => payload.n === n).length);
  };

  /** Every tenant is small enough to be scanned, so the hits are exact. */
  private readonly search = async (tenant: string) => {
    const tenants = [...new Set([tenant, this.pick(TENANTS), this.pick([tenant, '$shared'])])];
    const vector = this.pick(VECTORS);
    const least = this.pick([0, 0, 7]);
    const filter = least > 0 ? { n: { $gte: least } } : undefined;
    const { hits } = await this.server.client.search({
      collection,
      tenants,
      vector,
      filter,
      quality: 'exact',
    });

    const distanceOf = (point: Stored) => Math.hypot(...point.vector.map((value, at) => value - vector[at]!));
    const matches = tenants
      .flatMap((name) => [...this.of(name).values()])
      .filter(({ payload }) => payload.n >= least);
    const nearest = matches
      .map(distanceOf)
      .sort((a, b) => a - b)
      .slice(0, 10);
    expect(new Set(hits.map((hit: any) => JSON.stringify([hit.tenant, hit.id]))).size).toBe(hits.length);
    for (const hit of hits) {
      expect(tenants).toContain(hit.tenant);
      const point = this.of(hit.tenant).get(hit.id)!;
      const { version, payload } = point;
      expect(payload.n).toBeGreaterThanOrEqual(least);
      expect(hit).toMatchObject({ version, payload, distance: expect.closeTo(distanceOf(point), 3) });
    }
    expect(hits.map((hit: any) => hit.distance)).toEqual(
      nearest.map((distance) => expect.closeTo(distance, 3)),
    );
  };

  private readonly searchText = async (tenant: string) => {
    const text = this.pick(WORDS);
    const { hits } = await this.server.client.search({ collection, tenants: [tenant], text, k: 1000 });
    const wanted = this.idsWhere(tenant, (payload) => payload.text === text).sort(byBytes);
    expect(hits).toMatchObject(wanted.map((id) => ({ id, tenant, payload: { owner: tenant } })));
  };

  private expectDeleted(tenant: string, ids: string[], response: { deleted: number }) {
    expect(response.deleted).toBe(ids.filter((id) => this.of(tenant).delete(id)).length);
  }

  private idsWhere(tenant: string, matches: (payload: Stored['payload']) => boolean) {
    return [...this.of(tenant)].filter(([, { payload }]) => matches(payload)).map(([id]) => id);
  }

  private someIds() {
    const first = this.below(200);
    return Array.from({ length: this.pick([1, 3, 20, 90]) }, (_, at) => String(first + at));
  }

  private of(tenant: string) {
    return this.tenants.get(tenant)!;
  }

  private below(end: number) {
    return Math.floor(this.random() * end);
  }

  private pick<T>(items: T[]): T {
    return items[this.below(items.length)]!;
  }
}

it('gives each tenant exactly its own points through evictions, vacuums and restarts', async () => {
  const server = await startServe({
    shards: 3,
    memoryBudget: '1MiB',
    trainingThreshold: 30,
    logLevel: 'debug',
  });
  await server.client.createCollection({
    name: collection,
    dimension: DIMENSION,
    metric: 'euclidean',
    quantization: 'float32',
    multi_tenant: true,
    text_fields: [{ path: 'text' }],
    payload_indexes: [{ path: 'n', type: 'number' }],
  });
  const model = new Model(server, Number(process.env.SEED ?? 1));
  const events = [
    () => server.client.optimizeCollection({ collection }),
    () => server.restart('SIGKILL'),
    () => server.client.call('PurgeCluster'),
    () => server.restart('SIGTERM'),
    () => Promise.resolve(),
  ];
  for (const event of events) {
    for (let step = 0; step < STEPS / events.length; step++) await model.step();
    await event();
    await model.expectAll();
  }

  expect(await server.client.call('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
  expect((await server.rest('GET', '/metrics')).text).toMatch(/^nearcast_index_evictions_total [1-9]/m);
  expect(server.logs()).toContain('index vacuumed');
});
