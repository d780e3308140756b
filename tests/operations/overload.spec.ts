import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { type ClientHttp2Stream, connect } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { eventually, METHODS, releaseLater, startServe, Status, type TestServer } from '../testing';
import { serialize } from '../testing/messages';

const MIB = 2 ** 20;
const CAP_BYTES = 768 * MIB;
const collection = 'docs';

let server: TestServer;
let watchdog: NodeJS.Timeout;
const acknowledged = new Set<string>();
const refused = new Set<string>();

beforeAll(async () => {
  server = await startServe({ memoryLimit: CAP_BYTES, maxBytesInFlight: '4MiB' });
  await server.client.createCollection({
    name: collection,
    dimension: 2,
    metric: 'euclidean',
    multi_tenant: true,
  });
  // As the kernel would under a container's limit.
  watchdog = setInterval(() => {
    const { pid } = server.process;
    try {
      const kibibytes = /^RssAnon:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
      if (1024 * Number(kibibytes) > CAP_BYTES) process.kill(pid, 'SIGKILL');
    } catch {
      // It is being restarted.
    }
  }, 20);
});
afterAll(() => clearInterval(watchdog));

const upsertOf = (id: string, bytes: number, tenant = 'a') => ({
  collection,
  tenant,
  points: [0, 1].map((nth) => ({
    id: `${id}/${nth}`,
    vector: [nth, 1],
    payload: { text: 'x'.repeat(bytes / 2) },
  })),
});
const search = (more = {}) =>
  server.client.search({ collection, tenants: ['a'], vector: [0, 0], with_payload: false, ...more });

/** Any other failure than a refusal with a retry delay rejects. */
async function isAnswered(call: Promise<unknown>): Promise<boolean> {
  try {
    await call;
    return true;
  } catch (error: any) {
    if (error.code !== Status.RESOURCE_EXHAUSTED || !(error.metadata.get('grpc-retry-pushback-ms')[0] > 0))
      throw error;
    return false;
  }
}

async function write(id: string, bytes: number): Promise<boolean> {
  const isWritten = await isAnswered(server.client.upsert(upsertOf(id, bytes)));
  (isWritten ? acknowledged : refused).add(`${id}/0`);
  return isWritten;
}

async function figure(name: string, limit: string): Promise<number> {
  const { text } = await server.rest('GET', '/metrics');
  return Number(
    new RegExp(`^nearcast_router_admission_${name}\\{limit="${limit}"\\} (\\S+)`, 'm').exec(text)![1],
  );
}

/** A gRPC call of which only a message's prefix has been sent. */
function announce(path: string, bytes: number, headers = {}): ClientHttp2Stream {
  const session = connect(`http://${server.grpcAddress}`).on('error', () => undefined);
  releaseLater({ release: () => session.destroy() });
  const stream = session.request({
    ':method': 'POST',
    ':path': path,
    'content-type': 'application/grpc',
    ...headers,
  });
  const prefix = Buffer.from([Number('grpc-encoding' in headers), 0, 0, 0, 0]);
  prefix.writeUInt32BE(bytes, 1);
  // In two frames, as a client may.
  stream.on('error', () => undefined).write(prefix.subarray(0, 2), () => stream.write(prefix.subarray(2)));
  return stream;
}

it('refuses a request past the limit on its declared size alone', async () => {
  for (const [path, bytes] of [
    [METHODS.get('Upsert')!.path, 65 * MIB],
    [METHODS.get('UpsertStream')!.path, 65 * MIB],
    ['/grpc.health.v1.Health/Check', MIB],
  ] as const) {
    const [headers] = await once(announce(path, bytes), 'response');
    expect(headers['grpc-status']).toBe(String(Status.RESOURCE_EXHAUSTED));
  }
  const url = `http://${server.httpAddress}/v1/collections/docs/points/upsert`;
  const headers = { 'content-type': 'application/json', 'content-length': 65 * MIB };
  const request = httpRequest(url, { method: 'POST', headers }).on('error', () => undefined);
  request.flushHeaders();
  expect((await once(request, 'response'))[0].statusCode).toBe(413);
  request.destroy();
});

it('lets calls and stream items of many times its room wait, compressed ones too', async () => {
  const calls = Array.from({ length: 20 }, (_, nth) => write(`burst-${nth}`, 2e6));
  const items = (stream: number) =>
    Array.from({ length: 12 }, (_, nth) => ({
      tag: `${nth}`,
      request: upsertOf(`s${stream}-${nth}`, nth % 2 ? 4e5 : 10, 'b'),
    }));
  const streams = [0, 1, 2].map((stream) => server.client.stream('UpsertStream', items(stream)));
  const rest = server.rest('POST', '/v1/collections/docs/points/upsert', upsertOf('rest', 2e6));
  expect(await Promise.all(calls)).not.toContain(false);
  expect((await Promise.all(streams)).flat().filter(({ result }) => result?.upserted === 2)).toHaveLength(36);
  expect((await rest).status).toBe(200);

  const method = METHODS.get('Upsert')!;
  const body = gzipSync(serialize(method, upsertOf('zipped', 2e6)));
  const zipped = announce(method.path, body.length, { 'grpc-encoding': 'gzip' }).resume();
  await eventually(async () => (await figure('bytes', 'large_writes')) > 2e6);
  expect((await once(zipped.end(body), 'trailers'))[0]['grpc-status']).toBe('0');
});

it('refuses the writes that it has no room for, while reads and deletes go on', async () => {
  const slow = announce(METHODS.get('Upsert')!.path, 8 * MIB);
  await eventually(async () => (await figure('bytes', 'large_writes')) > 8 * MIB);
  const writes = Promise.all(Array.from({ length: 300 }, (_, nth) => write(`crowd-${nth}`, 80_000)));
  await eventually(() => refused.size > 0);
  const reply = await server.rest('POST', '/v1/collections/docs/points/upsert', upsertOf('late', 80_000));
  expect([reply.status, reply.headers.get('retry-after')]).toEqual([429, '1']);
  expect((await search()).hits).toHaveLength(10);
  expect(await server.client.delete({ collection, tenant: 'b', all: true })).toMatchObject({ deleted: 72 });
  slow.close();
  await writes;
  await eventually(() => write('after-crowd', 80_000));
  refused.delete('after-crowd/0');
});

it('answers or refuses ten times its capacity, loses no acknowledged write, and recovers', async () => {
  let calls = 0;
  const searches = Array.from({ length: 50 }, () => ({
    tenants: ['a'],
    vector: [0, 0],
    k: 50,
    with_payload: false,
  }));
  const batch = serialize(METHODS.get('SearchBatch')!, { collection, searches });
  const call = () =>
    ++calls % 4 === 0 ? write(`load-${calls}`, 100_000) : isAnswered(server.client.searchBatch(batch));
  const lane = async (endMs: number) => {
    while (Date.now() < endMs) await call();
  };
  const callsInASecond = async () => {
    const before = calls;
    await Promise.all(Array.from({ length: 8 }, () => lane(Date.now() + 1000)));
    return calls - before;
  };
  const capacity = Math.max(await callsInASecond(), await callsInASecond());
  let refusals = 0;
  const outcomes: Promise<unknown>[] = [];
  const startMs = Date.now();
  while (refusals < 5 * capacity && outcomes.length < 20_000) {
    const due = Math.min((10 * capacity * (Date.now() - startMs)) / 1000, outcomes.length + 50);
    while (outcomes.length < due) outcomes.push(call().then((isOk) => (refusals += Number(!isOk))));
    await sleep(1);
  }
  await Promise.all(outcomes);
  expect(refusals).toBeGreaterThan(0);
  expect(refusals).toBeLessThan(outcomes.length);

  const isBurstAnswered = async () => !(await Promise.all(Array.from({ length: 100 }, call))).includes(false);
  await eventually(isBurstAnswered, { intervalMs: 200 });
  for (const limit of ['reads', 'writes', 'large_writes', 'streams', 'replies'])
    await eventually(async () => (await figure('bytes', limit)) === 0);
  await server.restart('SIGKILL', { tenantRateLimit: 5 });
  const ids = [...acknowledged, ...refused];
  const { points } = await server.client.get({ collection, tenant: 'a', ids, with_payload: false });
  expect(new Set(points.map(({ id }: any) => id))).toEqual(acknowledged);
});

it('holds a tenant to its rate on every transport, and no other', async () => {
  const points = Array.from({ length: 300 }, (_, nth) => ({ id: `${nth}`, vector: [nth, 0] }));
  await server.client.upsert({ collection, tenant: 'greedy', points });
  expect(await isAnswered(search({ tenants: ['greedy'] }))).toBe(false);
  const reply = await server.rest('POST', '/v1/collections/docs/points/count', { tenant: 'greedy' });
  expect([reply.status, reply.body.error.message]).toEqual([429, expect.stringContaining('rate limit of 5')]);
  expect(await isAnswered(server.client.query({ tenant: 'greedy', query: 'SELECT id FROM docs' }))).toBe(
    false,
  );
  const items = ['greedy', 'other'].map((tag) => ({
    tag,
    request: { collection, tenants: [tag], vector: [0, 0] },
  }));
  const answers = await server.client.stream('SearchStream', items);
  expect(Object.fromEntries(answers.map(({ tag, error }) => [tag, error?.code]))).toEqual({
    greedy: Status.RESOURCE_EXHAUSTED,
    other: undefined,
  });
});

it('applies many small updates of large points, and refuses a batch whose payloads no reply could hold', async () => {
  await server.restart('SIGTERM', { tenantRateLimit: 1e9 });
  const ids = Array.from({ length: 40 }, (_, nth) => `burst-${nth >> 1}/${nth % 2}`);
  const update = (nth: number) =>
    server.client.update({
      collection,
      tenant: 'a',
      points: ids.slice(0, 20).map((id) => ({ id, payload: { [`k${nth}`]: nth } })),
    });
  await Promise.all([0, 1, 2, 3, 4, 5].map(update));
  const { points } = await server.client.get({ collection, tenant: 'a', ids: ids.slice(19, 20) });
  expect(Object.keys(points[0].payload).sort()).toEqual(['k0', 'k1', 'k2', 'k3', 'k4', 'k5', 'text']);

  const searches = Array.from({ length: 8 }, () => ({ tenants: ['a'], vector: [0, 0], k: 10_000 }));
  await expect(server.client.searchBatch({ collection, searches })).rejects.toMatchObject({
    code: Status.RESOURCE_EXHAUSTED,
    details: expect.stringContaining('128 MiB'),
  });
});

it('is read-only on a disk that is nearly full, where reads, deletes and purges go on', async () => {
  await server.restart('SIGTERM', { minFreeDisk: '1000000GiB' });
  await expect(server.client.upsert(upsertOf('full', 10))).rejects.toMatchObject({
    code: Status.RESOURCE_EXHAUSTED,
    details: expect.stringContaining('read-only'),
  });
  await eventually(async () => (await server.rest('GET', '/v1/cluster')).body.nodes[0].read_only === true);
  expect((await search({ tenants: ['greedy'] })).hits).toHaveLength(10);
  await server.client.deleteTenant({ collection, tenant: 'a' });
  await server.client.call('PurgeCluster');
  expect((await search()).hits).toEqual([]);
});
