import { startServe, Status, type TestServer } from './testing';
import { allPages, failure, idsOf, named, newCollection, transports } from './testing/api-transports';

let server: TestServer;
beforeAll(async () => {
  server = await startServe({ shards: 3 });
});

/** Points on a line: `p07` is at (7, 0). */
const line = (count: number) =>
  Array.from({ length: count }, (_, x) => ({
    id: `p${String(x).padStart(2, '0')}`,
    vector: [x, 0],
    payload: { x },
  }));

const PLAIN = { sparse: {}, ttl_seconds: 0 };

describe.each(transports(() => server))('over %s', (transport, rpc) => {
  it('creates, lists, changes and drops a collection', async () => {
    const name = `Life-cycle_1.${transport}`;
    const created = await rpc('CreateCollection', { name, dimension: 3 });
    expect(created).toEqual({
      name,
      dimension: 3,
      metric: named('cosine'),
      index: { type: named('hnsw'), m: 16, ef_construction: 200 },
      quantization: named('int8'),
      multi_tenant: false,
      text_fields: [],
      payload_indexes: [],
      default_ttl_seconds: 0,
      tenant_count: 0,
      recall: { fast: 1, balanced: 1, accurate: 1 },
      point_count: 0,
      indexing: { state: named('ready'), unindexed_count: 0 },
      routing: { state: named('broadcast'), epoch: 0 },
      shards: [0, 1, 2].map((id) => ({ id, record_count: 0, copy_count: 0, unindexed_count: 0 })),
    });
    expect((await rpc('ListCollections')).collections).toContainEqual(created);
    await expect(rpc('CreateCollection', { name, dimension: 3 })).rejects.toMatchObject(
      failure(Status.ALREADY_EXISTS, name),
    );

    await rpc('Upsert', { collection: name, points: [{ id: 'a', vector: [1, 2, 3] }] });
    await rpc('UpdateCollection', { collection: name, index: { m: 8 }, quantization: 'float32' });
    await rpc('OptimizeCollection', { collection: name });
    expect(await rpc('GetCollection', { collection: name })).toMatchObject({
      index: { m: 8, ef_construction: 200 },
      quantization: named('float32'),
      point_count: 1,
    });

    const drop = { collection: name, request_id: `drop-${transport}` };
    await rpc('DeleteCollection', drop);
    await rpc('DeleteCollection', drop);
    for (const method of [
      'GetCollection',
      'Count',
      'DeleteCollection',
      'OptimizeCollection',
      'UpdateCollection',
    ]) {
      await expect(rpc(method, { collection: name })).rejects.toMatchObject(failure(Status.NOT_FOUND, name));
    }
    await rpc('CreateCollection', { name, dimension: 1 });
    expect((await rpc('Search', { collection: name, vector: [1] })).hits).toEqual([]);
  });

  it('reads points in the order asked, with the versions that the upsert reported', async () => {
    const call = await newCollection(rpc);
    const { upserted, versions } = await call('Upsert', { points: line(20) });
    expect(upserted).toBe(20);
    const { points } = await call('Get', { ids: ['p19', 'absent', 'p03', 'p19'], with_vector: true });
    expect(points).toEqual([19, 3].map((x) => ({ ...line(20)[x], ...PLAIN, version: versions[x] })));
    expect((await call('Get', { ids: ['p03'], with_payload: false })).points).toEqual([
      { ...PLAIN, id: 'p03', version: versions[3], vector: [] },
    ]);
    expect(await call('Count', { consistency: 'eventual', max_staleness_ms: 0 })).toEqual({ count: 20 });
    expect(await call('Upsert', { points: [] })).toEqual({ upserted: 0, versions: [] });
  });

  it('lets the last of two points with one id win', async () => {
    const call = await newCollection(rpc);
    const { versions } = await call('Upsert', { points: [1, 2].map((x) => ({ id: 'a', vector: [x, 0] })) });
    expect((await call('Search', { vector: [0, 0] })).hits).toMatchObject([
      { distance: 2, version: versions[1] },
    ]);
  });

  it('merges a payload patch, moves a vector, and refuses to update what is absent', async () => {
    const call = await newCollection(rpc);
    await call('Upsert', {
      points: [{ id: 'a', vector: [1, 0], payload: { keep: 1, drop: 2, deep: { x: 1 } } }],
    });
    await call('Update', { points: [{ id: 'a', payload: { drop: null, deep: { y: 2 } } }] });
    const { updated, versions } = await call('Update', { points: [{ id: 'a', vector: [0, 5] }] });
    expect(updated).toBe(1);
    expect((await call('Get', { ids: ['a'], with_vector: true })).points).toEqual([
      { ...PLAIN, id: 'a', version: versions[0], vector: [0, 5], payload: { keep: 1, deep: { x: 1, y: 2 } } },
    ]);
    await expect(
      call('Update', { points: ['a', 'b'].map((id) => ({ id, payload: {} })) }),
    ).rejects.toMatchObject(failure(Status.NOT_FOUND, 'points[1] ("b")'));
  });

  it('lets one of several writers that expect a version win', async () => {
    const call = await newCollection(rpc);
    const write = (version: number) =>
      call('Upsert', { points: [{ id: 'a', vector: [1, 0], if_version: version }] });
    const { versions } = await write(0);
    await expect(write(0)).rejects.toMatchObject(failure(Status.ABORTED, 'points[0] ("a")'));
    const codes = await Promise.all(
      [1, 2, 3, 4].map(() =>
        write(versions[0]).then(
          () => Status.OK,
          (error: unknown) => (error as any).code,
        ),
      ),
    );
    expect(codes.sort()).toEqual([Status.OK, Status.ABORTED, Status.ABORTED, Status.ABORTED]);
  });

  it('applies a request_id once, and refuses it for another body', async () => {
    const call = await newCollection(rpc);
    const first = await call('Upsert', { points: line(9), request_id: 'once' });
    await call('Delete', { ids: ['p00'] });
    expect(await call('Upsert', { points: line(9), request_id: 'once' })).toEqual(first);
    expect(await call('Count')).toEqual({ count: 8 });
    await expect(call('Upsert', { points: line(10), request_id: 'once' })).rejects.toMatchObject(
      failure(Status.INVALID_ARGUMENT, 'request_id'),
    );
  });

  it('deletes by ids or all, and nothing without exactly one selector', async () => {
    const call = await newCollection(rpc);
    await call('Upsert', { points: line(12) });
    for (const selector of [{}, { ids: [] }, { all: false }, { ids: ['p00'], all: true }]) {
      await expect(call('Delete', selector)).rejects.toMatchObject(
        failure(Status.INVALID_ARGUMENT, 'nothing was deleted'),
      );
    }
    expect(await call('Delete', { ids: ['p00', 'p01', 'p01', 'absent'] })).toEqual({ deleted: 2 });
    expect(await call('Delete', { all: true })).toEqual({ deleted: 10 });
    expect((await call('Search', { vector: [0, 0] })).hits).toEqual([]);
  });

  it('scrolls through every point once, in full pages', async () => {
    const call = await newCollection(rpc);
    await call('Upsert', { points: line(30) });
    const pages = await allPages(call, 'Scroll', { limit: 10 });
    expect(pages.map((page) => page.points.length)).toEqual([10, 10, 10]);
    expect(idsOf(pages.flatMap((page) => page.points))).toEqual(idsOf(line(30)));
  });

  it('ranks hits across shards, with ties by id, and honours each option', async () => {
    const call = await newCollection(rpc);
    const { versions } = await call('Upsert', { points: line(30) });
    const found = async (options: object) =>
      idsOf((await call('Search', { vector: [5, 0], ...options })).hits);
    expect(await call('Search', { vector: [5, 3], k: 1, with_vector: true })).toEqual({
      hits: [{ ...line(30)[5], tenant: '', score: 0.25, distance: 3, version: versions[5] }],
      stats: { shards_queried: 3, shards_total: 3, partial: false },
    });
    expect(await found({})).toHaveLength(10);
    expect(await found({ k: 100 })).toHaveLength(30);
    expect(await found({ k: 2, offset: 2 })).toEqual(['p06', 'p03']);
    expect(await found({ min_score: 0.5 })).toEqual(['p05', 'p04', 'p06']);
    for (const effort of [
      { quality: 'fast' },
      { quality: 'exact' },
      { target_recall: 1 },
      { ef: 1, max_shards: 3 },
    ]) {
      expect(await found({ k: 3, ...effort })).toEqual(['p05', 'p04', 'p06']);
    }
    expect((await call('Search', { vector: [5, 0], with_payload: false })).hits[0].payload).toBeUndefined();
  });

  it('answers a batch as it would each search alone', async () => {
    const call = await newCollection(rpc);
    await call('Upsert', { points: line(30) });
    const searches = Array.from({ length: 12 }, (_, x) => ({
      vector: [x * 2, 1],
      k: x + 1,
      consistency: x % 2 ? 'eventual' : 'strong',
      allow_partial: x % 3 === 0,
    }));
    const alone = await Promise.all(searches.map((search) => call('Search', search)));
    expect((await call('SearchBatch', { searches })).results).toEqual(alone);
    expect(await call('SearchBatch', { searches: [] })).toEqual({ results: [] });
  });

  it('reports the cluster', async () => {
    const { nodes, shards, coordinators, coordinator_leader } = await rpc('GetCluster');
    expect(nodes).toMatchObject([{ alive: true }]);
    const node = nodes[0].id;
    expect(shards).toMatchObject([0, 1, 2].map((id) => ({ id, leader: node, replicas: [{ node }] })));
    expect(idsOf(coordinators)).toEqual([coordinator_leader]);
  });
});
