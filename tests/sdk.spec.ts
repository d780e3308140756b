/** The same cases over every transport. */
import {
  AbortedError,
  AlreadyExistsError,
  CancelledError,
  connect,
  DeadlineExceededError,
  FailedPreconditionError,
  InvalidArgumentError,
  type Nearcast,
  NearcastError,
  NotFoundError,
} from '@nearcast/client';
import { buildSync } from 'esbuild';
import fc from 'fast-check';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { ROOT, startServe, temporaryFolder, type TestServer } from './testing';
import { closedLater, failureOf, nearcast } from './testing/built-package';

let server: TestServer;
beforeAll(async () => {
  server = await startServe({ shards: 2 });
});

const OPENERS: Record<string, () => Nearcast | Promise<Nearcast>> = {
  grpc: () => connect(`grpc://${server.grpcAddress}`),
  rest: () => connect(`http://${server.httpAddress}/`),
  embedded: () => nearcast.open(temporaryFolder(), { shards: 2 }),
};

async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const list: T[] = [];
  for await (const item of items) list.push(item);
  return list;
}

const ids = (points: { id: string }[]) => points.map(({ id }) => id);

describe.each(Object.keys(OPENERS))('over %s', (transport) => {
  let db: Nearcast;
  let made = 0;
  beforeAll(async () => {
    db = closedLater(await OPENERS[transport]!());
  });

  async function create(settings: object = {}) {
    const name = `${transport}-${made++}`;
    await db.collections.create({ name, dimension: 2, metric: 'l2', ...settings });
    return { name, docs: db.collection<any>(name) };
  }

  it('creates, describes, changes and drops a collection', async () => {
    const { name } = await create({ textFields: ['title'], index: { m: 8 } });
    await db.collections.optimize(name);
    await db.collections.update(name, { payloadIndexes: [{ path: 'done', type: 'bool' }] });
    expect(await db.collections.get(name)).toMatchObject({
      metric: 'euclidean',
      index: { type: 'hnsw', m: 8, efConstruction: 200 },
      textFields: [{ path: 'title', language: 'english' }],
      payloadIndexes: [{ path: 'done', type: 'boolean' }],
      multiTenant: false,
      pointCount: 0,
    });
    expect((await db.collections.list()).collections.map((each) => each.name)).toContain(name);
    await expect(db.collections.create({ name, dimension: 2 })).rejects.toBeInstanceOf(AlreadyExistsError);
    expect(await db.collections.delete(name)).toEqual({});
    await expect(db.collections.get(name)).rejects.toBeInstanceOf(NotFoundError);
  });

  it('writes, reads, searches, counts and deletes points', async () => {
    const { docs } = await create();
    const { versions } = await docs.upsert([
      { id: 'a', vector: [0, 0], payload: { kind: 'x', at: new Date(0), gone: undefined } },
      {
        id: 7,
        vector: Float64Array.of(3, 4),
        payload: { kind: null },
        sparse: { w: { indices: [2], values: [0.1] } },
      },
    ]);
    expect(await docs.get([7, 'absent'], { withVector: true })).toStrictEqual({
      points: [
        {
          id: '7',
          vector: Float32Array.of(3, 4),
          payload: { kind: null },
          version: versions[1],
          sparse: { w: { indices: [2], values: Float32Array.of(0.1) } },
          ttlSeconds: 0,
        },
      ],
    });
    await docs.update([{ id: 'a', payload: { n: 0 }, ifVersion: versions[0] }]);
    expect(await docs.search({ vector: [3, 4], k: 1, filter: { n: 0 } })).toStrictEqual({
      hits: [
        {
          id: 'a',
          tenant: '',
          score: 1 / 6,
          distance: 5,
          payload: { kind: 'x', at: '1970-01-01T00:00:00.000Z', n: 0 },
          vector: new Float32Array(0),
          version: expect.any(Number),
        },
      ],
      stats: { shardsQueried: 2, shardsTotal: 2, partial: false },
    });
    const { results } = await docs.searchBatch([
      { vectors: [[0, 0]] },
      { sparse: { w: { indices: [2], values: [1] } } },
    ]);
    expect(results.map(({ hits }) => ids(hits))).toEqual([['a', '7'], ['7']]);
    expect((await docs.countValues({ path: 'kind' })).values).toEqual([
      { value: null, count: 1 },
      { value: 'x', count: 1 },
    ]);
    expect(await docs.delete({ filter: { kind: 'x' } })).toEqual({ deleted: 1 });
    expect(await docs.count()).toEqual({ count: 1 });
  });

  it('returns any payload, vector and bits as they were written', async () => {
    const { docs } = await create();
    const isExact = (json: unknown): boolean =>
      typeof json === 'number'
        ? Math.abs(json) <= 2 ** 53 || Math.abs(json) >= 1e21
        : typeof json !== 'object' || Object.values(json ?? {}).every(isExact);
    const points = fc.sample(
      fc.record({
        vector: fc.float32Array({ minLength: 2, maxLength: 2, min: -(2 ** 60), max: 2 ** 60, noNaN: true }),
        payload: fc.dictionary(fc.string(), fc.jsonValue({ stringUnit: 'binary' }).filter(isExact), {
          maxKeys: 4,
        }),
      }),
      { seed: 1, numRuns: 150 },
    );
    points.push({
      vector: Float32Array.of(-0, 1e-45),
      payload: JSON.parse('{"__proto__": {"a": -0.0}, "b": 6e23}'),
    });
    await docs.upsert(points.map((point, id) => ({ id, ...point })));
    const stored = await docs.get([...points.keys()], { withVector: true });
    expect(stored.points.map(({ vector, payload }) => ({ vector, payload }))).toEqual(points);

    const bits = (await create({ dimension: 16, metric: 'hamming' })).docs;
    await bits.upsert([{ id: 'a', bits: Buffer.of(255, 1) }]);
    expect((await bits.get(['a'], { withVector: true })).points[0]!.bits).toStrictEqual(
      Uint8Array.of(255, 1),
    );
  });

  it('keeps tenants apart, whatever their names', async () => {
    const { name, docs } = await create({ multiTenant: true });
    const names = ['-', '.', '..', 'a/b?c#d %', 'é'];
    for (const tenant of names)
      await db.collection(name, { tenant }).upsert([{ id: tenant, vector: [1, 1] }]);
    expect((await all(docs.tenants.list({ limit: 2 }))).map((tenant) => tenant.name)).toEqual(names);
    for (const tenant of names) {
      expect(ids((await db.collection(name, { tenant }).search({ vector: [1, 1] })).hits)).toEqual([tenant]);
      await docs.tenants.update(tenant, { quota: { maxPoints: 5 } });
      expect(await docs.tenants.get(tenant)).toMatchObject({ name: tenant, quota: { maxPoints: 5 } });
      expect(await docs.tenants.delete(tenant, { purge: false })).toEqual({ deleted: 1 });
    }
    await expect(docs.count()).rejects.toBeInstanceOf(InvalidArgumentError);
    await expect(docs.tenants.delete('')).rejects.toBeInstanceOf(InvalidArgumentError);
    await expect(
      db.collection(name, { tenant: 'a' }).delete({ all: true, tenant: 'b' } as any),
    ).rejects.toThrow(/^tenant is set where this handle is made/);
  });

  it('upserts from a source that reuses its buffer, and scrolls through it all', async () => {
    const { docs } = await create();
    function* points() {
      const vector = new Float32Array(2);
      for (let n = 0; n < 250; n++) yield { id: n % 100, vector: vector.fill(n), payload: { n } };
    }
    const { upserted, versions } = await docs.upsert(points(), { batchSize: 30 });
    expect([upserted, versions.length]).toEqual([250, 250]);
    const stored = await all(docs.scroll({ limit: 40, orderBy: 'n', withVector: true }));
    expect(stored.map(({ vector }) => vector[0])).toEqual(Array.from({ length: 100 }, (_, at) => 150 + at));
    const { nextCursor: cursor } = await docs.scrollPage({ limit: 99, orderBy: 'n' });
    expect(await docs.scrollPage({ cursor, orderBy: 'n' })).toMatchObject({
      points: [{ id: '49' }],
      nextCursor: '',
    });
  });

  it('shares no buffer with its caller', async () => {
    const { docs } = await create();
    const point = { id: 'a', vector: Float32Array.of(1, 2), payload: { list: [1] } };
    const writing = docs.upsert([point]);
    point.vector.fill(9);
    point.payload.list.push(9);
    await writing;
    const read = async () => (await docs.search({ vector: [1, 2], withVector: true })).hits[0]!;
    (await read()).vector.fill(8);
    const { vector, payload } = await read();
    expect([vector, vector.buffer.byteLength, payload]).toEqual([Float32Array.of(1, 2), 8, { list: [1] }]);
  });

  it('names the point that the server refused, and says how much was stored', async () => {
    const { name, docs } = await create();
    const points = Array.from({ length: 30 }, (_, id) => ({ id, vector: id === 23 ? [1] : [1, 2] }));
    const error = await failureOf(docs.upsert(points, { batchSize: 10 }));
    expect(error).toBeInstanceOf(InvalidArgumentError);
    expect(error).toMatchObject({
      message: `points[23] ("23"): vector has 1 values, but collection "${name}" has dimension 2 (20 points were stored, among them the first 20)`,
      progress: { upserted: 20, resumeAt: 20 },
    });
    expect(await docs.count()).toEqual({ count: 20 });
  });

  it('answers concurrent searches each with its own result or error', async () => {
    const { docs } = await create();
    await docs.upsert(Array.from({ length: 200 }, (_, id) => ({ id, vector: [id, 0] })));
    const outcomes = await Promise.all(
      Array.from({ length: 200 }, (_, n) =>
        docs.search({ vector: n % 7 === 3 ? [n] : [n, 0], k: 1, quality: 'exact' }).then(
          ({ hits }) => hits[0]!.id,
          (error: unknown) => (error as Error).name,
        ),
      ),
    );
    expect(outcomes).toEqual(outcomes.map((_, n) => (n % 7 === 3 ? 'InvalidArgumentError' : String(n))));
  });

  it('rejects with a class for each status', async () => {
    const { docs } = await create();
    await docs.upsert([{ id: 'a', vector: [1, 1] }]);
    const conflict = await failureOf(docs.upsert([{ id: 'a', vector: [1, 1], ifVersion: 0 }]));
    const classes = [Error, NearcastError, AbortedError, nearcast.AbortedError, NotFoundError];
    expect(classes.map((each) => conflict instanceof each)).toEqual([true, true, true, true, false]);
    expect(conflict).toMatchObject({ name: 'AbortedError', code: 'ABORTED' });
    expect(await failureOf(db.collection('absent').count())).toMatchObject({
      code: 'NOT_FOUND',
      message: 'collection "absent" does not exist',
    });

    const controller = new AbortController();
    const counting = docs.count({}, { signal: controller.signal });
    controller.abort('enough');
    await expect(counting).rejects.toBeInstanceOf(CancelledError);
    await expect(counting).rejects.toMatchObject({ cause: 'enough' });
    await expect(docs.count({}, { timeoutMs: 0 })).rejects.toBeInstanceOf(DeadlineExceededError);
  });

  it('adds, lists, follows and removes the edges of a tenant', async () => {
    const { name } = await create({ multiTenant: true });
    const chain = db.collection<{ n: number }, { weight: number }>(name, { tenant: 7 });
    await chain.upsert(Array.from({ length: 6 }, (_, n) => ({ id: n, vector: [n, 0], payload: { n } })));
    function* links() {
      for (let n = 0; n < 10; n++)
        yield { source: n % 5, label: 'NEXT', target: (n % 5) + 1, properties: { weight: n } };
    }
    expect(await chain.addEdges(links(), { batchSize: 3 })).toEqual({ added: 10 });
    const edges = await all(chain.listEdges({ limit: 2 }));
    expect(edges.map(({ properties }) => properties?.weight).sort()).toEqual([5, 6, 7, 8, 9]);
    const edge = { source: '1', label: 'NEXT', target: '2', properties: { weight: 6 } };
    expect(await chain.listEdgesPage({ id: 2, direction: 'in' })).toEqual({ edges: [edge], nextCursor: '' });
    expect((await chain.getDegrees([0, 'absent'])).degrees).toEqual([{ id: '0', outgoing: 1, incoming: 0 }]);

    const { nodes } = await chain.traverse([1], { order: 'dfs', filter: { n: { $lt: 3 } } });
    expect(nodes.map((node) => [node.payload?.n, node.edge?.properties?.weight])).toEqual([
      [1, undefined],
      [2, 6],
    ]);
    const found = await chain.searchGraph({ search: { vector: [3, 0], k: 1 }, direction: 'both' });
    expect([ids(found.hits), ids(found.nodes)]).toEqual([['3'], ['4', '2']]);

    const remove = () => chain.removeEdges(edges, { requestId: 'once' });
    expect([await remove(), await remove()]).toEqual([{ removed: 5 }, { removed: 5 }]);
    expect(await all(chain.listEdges())).toEqual([]);
  });

  it('names the edge that the server refused, and says how many were stored', async () => {
    const { name, docs } = await create({ graphSchema: { edgeLabels: ['NEXT'] } });
    expect((await db.collections.get(name)).graphSchema).toEqual({
      nodeLabels: [],
      edgeLabels: [{ name: 'NEXT', sourceLabels: [], targetLabels: [] }],
    });
    await docs.upsert([{ id: 'a', vector: [1, 1] }]);
    const edges = ['NEXT', 'NEXT', 'NEXT', 'BACK'].map((label) => ({ source: 'a', label, target: 'a' }));
    expect(await failureOf(docs.addEdges(edges, { batchSize: 2 }))).toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(/^edges\[3\].*"BACK".*\(2 edges were stored, among them the first 2\)$/),
      progress: { upserted: 2, resumeAt: 2 },
    });
    await db.collections.update(name, { graphSchema: {} });
    expect(await docs.addEdges(edges.slice(2))).toEqual({ added: 2 });
  });

  it('runs statements with their parameters', async () => {
    const { name } = await create({ multiTenant: true });
    const docs = db.collection(name, { tenant: 'alice' });
    await docs.upsert(
      ['Raft', 'Paxos', 'rafts'].map((title, id) => ({ id, vector: [id, 0], payload: { title } })),
    );
    await docs.addEdges([{ source: 0, label: 'CITES', target: 1 }]);
    const { rows, columns } = await db.query<{ title: string; distance: number }>(
      `SELECT title, distance FROM "${name}" WHERE vector NEAR $q AND id IN $ids`,
      { q: Float32Array.of(2, 0), ids: Buffer.of(0, 2) },
      { tenant: 'alice', timeoutMs: 600_000 },
    );
    expect(columns).toEqual(['title', 'distance']);
    expect(rows.map(({ title, distance }) => `${title} ${distance}`)).toEqual(['rafts 0', 'Raft 2']);
    expect((await docs.query('MATCH (a)-[:CITES]->(b) RETURN b.title')).rows).toEqual([
      { 'b.title': 'Paxos' },
    ]);
    expect(await docs.count({ filter: { title: { $like: 'raft%' } } })).toEqual({ count: 2 });
    await expect(docs.query('MATCH (a) RETURN a', {}, { maxRows: 2 })).rejects.toMatchObject({
      code: 'RESOURCE_EXHAUSTED',
    });
    await expect(db.query('SELECT id\nFROM')).rejects.toThrow(/^query, line 2, column 5/);
  });

  it("keeps a user's memories", async () => {
    const memory = db.memory<{ source: string }>(`${transport}-chat`, 'alice');
    await memory.remember('Prefers green tea');
    const stored = await memory.remember([
      { text: 'Brew for two minutes', kind: 'skill', name: 'brew', payload: { source: 'chat' } },
    ]);
    expect((await memory.recall('tea', { kinds: ['fact'] })).memories).toMatchObject([
      { text: 'Prefers green tea' },
    ]);
    expect(await memory.reinforce(stored.ids[0]!, { success: true })).toEqual({ confidence: 0.6 });
    await memory.writeNote('plan', { text: 'Buy a kettle' });
    expect((await memory.readNote('plan')).note?.text).toBe('Buy a kettle');
    expect(await all(memory.list({ limit: 2 }))).toHaveLength(3);
    expect(await memory.forget({ all: true })).toEqual({ forgotten: 3 });
  });

  it('administers the cluster, backups and keys', async () => {
    const { name, docs } = await create();
    await docs.upsert([{ id: 'a', vector: [1, 1] }]);
    expect((await db.cluster.get()).shards).toHaveLength(2);
    expect(await db.keys.caller()).toMatchObject({ name: 'anonymous', role: 'admin' });
    await db.backups.create({ name, collections: [name] });
    await db.backups.restore(name, { collections: [name], newName: `${name}-copy` });
    expect(await db.call('PointService.Count', { collection: `${name}-copy` })).toEqual({ count: 1 });
  });

  it('finishes the calls under way when it is closed, and takes no more', async () => {
    const { docs } = await create();
    const points = Array.from({ length: 20 }, (_, id) => ({ id, vector: [1, 2] }));
    const writing = docs.upsert(points, { batchSize: 2, concurrency: 1 });
    const closing = db.close();
    await expect(docs.count()).rejects.toBeInstanceOf(FailedPreconditionError);
    await closing;
    expect(await writing).toMatchObject({ upserted: 20 });
  });
});

it('bundles for a browser without any package, and runs there', async () => {
  const { outputFiles, metafile } = buildSync({
    absWorkingDir: ROOT,
    entryPoints: [join(ROOT, 'libs/client/src/index.ts')],
    bundle: true,
    minify: true,
    platform: 'browser',
    globalName: 'sdk',
    metafile: true,
    write: false,
  });
  expect(Object.keys(metafile.inputs).filter((file) => !file.startsWith('libs/client/src/'))).toEqual([]);
  const page = { fetch, URL, AbortController, setTimeout, clearTimeout, atob, btoa, crypto };
  const sdk = runInNewContext(`${outputFiles[0]!.text}; sdk`, page);

  const db = sdk.connect(`http://${server.httpAddress}`);
  await db.collections.create({ name: 'browser', dimension: 1 });
  await db.collection('browser').upsert([{ id: 'a', vector: [1] }]);
  expect((await db.collection('browser').search({ vector: [1] })).hits[0].id).toBe('a');
  expect((await failureOf(db.collections.get('absent'))).name).toBe('NotFoundError');
  expect(() => sdk.connect(`grpc://${server.grpcAddress}`)).toThrow(/gRPC needs Node/);
});
