import { createFileRegistry, fromBinary } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { publicDescriptorSet } from '@nearcast/proto';
import type { Transport } from '../calls/transport';
import { connect } from '../connect';
import { errorOf, InvalidArgumentError } from '../errors';
import { clientOver } from './nearcast';

const over = (send: Transport['send'], options = {}) =>
  clientOver({ send, close: () => Promise.resolve() }, options);

it('has a method for every RPC', async () => {
  const reached = new Set<string>();
  const db = over((rpc) => Promise.reject(errorOf('INTERNAL', String(reached.add(rpc).size))));
  const tryAll = async (handle: object): Promise<void> => {
    for (const member of Object.values(handle)) {
      if (typeof member === 'object') await tryAll(member);
      else
        for (const args of [[{}], ['x'], [['x']], [[{}]]]) {
          const result = member(...args);
          await (result.next?.() ?? result).catch(() => undefined);
        }
    }
  };
  const groups = Object.values(db).filter((member) => typeof member === 'object');
  await tryAll([...groups, db.collection('docs'), db.memory('chat', 'alice')]);

  // A stream only carries the requests of a unary RPC.
  const rpcs = [...createFileRegistry(fromBinary(FileDescriptorSetSchema, publicDescriptorSet())).files]
    .filter((file) => file.proto.package === 'nearcast.v1')
    .flatMap((file) => file.services.flatMap((service) => service.methods))
    .filter((method) => method.methodKind === 'unary')
    .map((method) => `${method.parent.name}.${method.name}`);
  expect([...reached].sort()).toEqual(rpcs.sort());
});

describe('a request that could not arrive as it is', () => {
  const docs = over(() => Promise.reject(new Error('it was sent'))).collection<any>('docs');
  const loop: any = {};
  loop.self = loop;

  it.each([
    [{ payload: { a: [1, NaN] } }, 'points[1].payload.a[1] is NaN, which JSON cannot hold'],
    [{ payload: { 'a b': 1n } }, 'points[1].payload["a b"] is a BigInt'],
    [{ payload: { a: 2 ** 53 + 2 } }, 'points[1].payload.a is 9007199254740994, an integer beyond 2^53'],
    [{ payload: { a: new Set() } }, 'points[1].payload.a is a Set'],
    [{ payload: { a: [undefined] } }, 'points[1].payload.a[0] is undefined'],
    [{ payload: { a: new Date(NaN) } }, 'points[1].payload.a is an invalid Date'],
    [{ payload: { a: '\ud800' } }, 'points[1].payload.a has a lone surrogate'],
    [{ payload: loop }, 'or contains itself'],
    [{ payload: [] }, 'points[1].payload must be an object, but is an Array'],
    [{ vector: [1, 1e39] }, 'points[1].vector[1] must be a finite float32, but is 1e+39'],
    [{ vector: ['1'] }, 'points[1].vector[0] must be a finite float32, but is "1"'],
    [{ id: 2 ** 53 }, 'points[1].id must be a string, or an integer below 2^53'],
    [{ ttlSeconds: -1 }, 'points[1].ttlSeconds must be an integer from 0'],
    [{ if_version: 1 }, 'points[1].if_version is an unknown field; the fields of PointInput are: id,'],
  ])('is refused with its path before anything is sent: %#', async (point, message) => {
    const writing = docs.upsert([{ id: 'sound' }, point as any], { batchSize: 1 });
    await expect(writing).rejects.toBeInstanceOf(InvalidArgumentError);
    await expect(writing).rejects.toThrow(message);
  });

  it.each([
    [{ q: Float32Array.of(1, NaN) }, 'params.q[1] is NaN'],
    [
      { s: { values: Float64Array.of(2 ** 60) } },
      'params.s.values[0] is 1152921504606847000, an integer beyond',
    ],
    [{ ids: BigInt64Array.of(1n) }, 'params.ids[0] is a BigInt'],
    [{ q: new DataView(new ArrayBuffer(4)) }, 'params.q is a DataView'],
    [[1], 'params must be an object'],
  ])('is refused if it is among the parameters of a query: %#', async (params, message) => {
    await expect(docs.query('SELECT $q FROM docs', params)).rejects.toThrow(message);
  });

  it('is refused if dropping a part would make it reach further', async () => {
    await expect(docs.delete({ filter: { a: 1, owner: undefined } })).rejects.toThrow(
      'filter.owner is undefined',
    );
    await expect(docs.count({}, { filter: {} } as any)).rejects.toThrow('there is no option "filter"');
    await expect(docs.query('', {}, { tenant: 'bob' } as any)).rejects.toThrow('tenant is set where');
    await expect(docs.delete(['a'] as any)).rejects.toThrow('the request must be an object');
  });
});

it.each([
  ['localhost:7420', {}, 'must start with grpc://'],
  ['http://alice:secret@localhost', {}, 'no credentials'],
  ['grpc://localhost:7420', { tls: {} }, 'tls needs a URL that starts with grpcs://'],
  ['http://localhost', { apiKey: 'a\nsecret' }, 'apiKey must be ASCII'],
  ['http://localhost', { apikey: 'secret' }, 'there is no option "apikey"'],
])('refuses to connect to %s with %j', (url, options: any, message) => {
  expect(() => connect(url, options)).toThrow(message);
  expect(() => connect(url, options)).not.toThrow('secret');
});

it('refuses a request beyond the size limit without sending it', async () => {
  const fetch = () => Promise.reject(new Error('it was sent'));
  const docs = connect('http://localhost', { fetch, retries: 0 }).collection('docs');
  await expect(docs.get(['x'.repeat(64 << 20)])).rejects.toThrow('larger than the limit of 64 MiB');
});

it("makes a query's timeout the server's limit too, as far as that goes", async () => {
  const db = over((_, { timeoutMs }) => Promise.resolve({ rows: [timeoutMs] }));
  const limitFor = async (timeoutMs?: number) => (await db.query('', {}, { timeoutMs })).rows[0];
  expect(await Promise.all([undefined, 60_000.5, Infinity].map(limitFor))).toEqual([
    undefined,
    60_001,
    120_000,
  ]);
});

describe('retries', () => {
  beforeEach(() => jest.useFakeTimers());
  afterEach(() => jest.useRealTimers());

  async function attempts(error: Error, options = {}) {
    const seen: { atMs: number; requestId: unknown }[] = [];
    const startMs = Date.now();
    const db = over((_, { requestId }) => {
      seen.push({ atMs: Date.now() - startMs, requestId });
      return Promise.reject(error);
    }, options);
    const outcome = db.collections.delete('docs').catch((failure: unknown) => failure);
    await jest.runAllTimersAsync();
    expect(await outcome).toBe(error);
    return seen;
  }

  it('keep the request id, wait for the delay, and are spread out', async () => {
    const overload = errorOf('RESOURCE_EXHAUSTED', 'busy', { retryDelayMs: 5000 });
    const [first, second] = [await attempts(overload), await attempts(overload)];
    expect(first.map(({ requestId }) => requestId)).toEqual(Array(7).fill(first[0]!.requestId));
    expect(second[0]!.requestId).not.toBe(first[0]!.requestId);
    expect(Math.min(...first.slice(1).map(({ atMs }, at) => atMs - first[at]!.atMs))).toBeGreaterThan(5000);
    expect(second.map(({ atMs }) => atMs)).not.toEqual(first.map(({ atMs }) => atMs));
  });

  it('end before the deadline, and before the server forgets the request id', async () => {
    const outage = errorOf('UNAVAILABLE', 'down');
    expect((await attempts(outage, { retries: Infinity, timeoutMs: 1000 })).at(-1)!.atMs).toBeLessThan(1000);
    expect((await attempts(outage, { retries: Infinity })).at(-1)!.atMs).toBeLessThan(600_000);
  });

  it.each(['RESOURCE_EXHAUSTED', 'ABORTED', 'INTERNAL'])('do not follow a plain %s', async (code) => {
    expect(await attempts(errorOf(code, 'no'))).toHaveLength(1);
  });
});
