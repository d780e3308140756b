import { startCluster, startServe, Status, type TestServer } from '../testing';
import { failure, idsOf, newCollection, restRpc, type Rpc } from '../testing/api-transports';

const DIMENSION = 300;
const MIB = 1 << 20;

const vectorOf = (at: number) => Array.from({ length: DIMENSION }, (_, axis) => (at * (axis + 1)) % 5003);
const points = Array.from({ length: 5000 }, (_, at) => ({ id: `p${at}`, vector: vectorOf(at) }));
const heavy = (prefix: string, count: number, bytes: number) =>
  Array.from({ length: count }, (_, at) => ({
    id: `${prefix}-${at}`,
    vector: [at, 0],
    payload: { text: 'x'.repeat(bytes) },
  }));

// One shard, so that no hop gets only a part of a request; two replicas, so that Raft carries it too.
describe.each([
  ['serve', () => startServe()],
  ['cluster', () => startCluster({ nodes: 2, replicas: 2, coordinators: 1, shards: 1 })],
])('large messages through %s', (mode, start) => {
  let server: TestServer;
  beforeAll(async () => {
    server = await start();
  });
  const grpc: Rpc = (name, request) => server.client.call(name, request);
  const rest = restRpc(() => server);

  // Behind the router REST and gRPC are one path, so once is enough for REST.
  it.each(Object.entries(mode === 'serve' ? { gRPC: grpc, REST: rest } : { gRPC: grpc }))(
    'takes a 6 MB batch and returns 5,000 hits with vectors over %s',
    async (_, rpc) => {
      const call = await newCollection(rpc, { dimension: DIMENSION, index: { type: 'flat' } });
      expect((await call('Upsert', { points })).upserted).toBe(5000);
      const { hits } = await call('Search', { vector: vectorOf(0), k: 5000, with_vector: true });
      expect(idsOf(hits).sort()).toEqual(idsOf(points).sort());
      expect(
        hits.filter(({ id, vector }: any) => String(vector) !== String(vectorOf(Number(id.slice(1))))),
      ).toEqual([]);
    },
  );

  it('takes 50 calls of 2 MB at once, and cuts a page of them short', async () => {
    const call = await newCollection(grpc);
    const batches = Array.from({ length: 50 }, (_, at) => heavy(`b${at}`, 2, 1_000_000));
    await Promise.all(batches.map((batch) => call('Upsert', { points: batch })));
    expect(await call('Count')).toEqual({ count: 100 });
    const ids = idsOf(batches.flat()).sort();
    const page = await call('Scroll');
    expect(page.points.length).toBeLessThan(100);
    const others = await call('Scroll', { cursor: page.next_cursor, with_payload: false });
    expect(idsOf([...page.points, ...others.points])).toEqual(ids);
  });

  it('takes a request just under 64 MiB, states the limits past them, and works on', async () => {
    const call = await newCollection(grpc);
    expect((await call('Upsert', { points: heavy('p', 64, MIB - 64) })).upserted).toBe(64);

    const tooMany = { collection: call.collection, points: heavy('q', 65, MIB - 64) };
    await expect(grpc('Upsert', tooMany)).rejects.toMatchObject(
      failure(Status.RESOURCE_EXHAUSTED, String(64 * MIB)),
    );
    await expect(rest('Upsert', tooMany)).rejects.toMatchObject(failure(Status.RESOURCE_EXHAUSTED, '64 MiB'));
    const searches = Array.from({ length: 3 }, () => ({ vector: [0, 0], k: 64 }));
    await expect(call('SearchBatch', { searches })).rejects.toMatchObject(
      failure(Status.RESOURCE_EXHAUSTED, '128 MiB'),
    );
    expect(await call('Count')).toEqual({ count: 64 });
  });
});
