import { readFileSync } from 'node:fs';
import { connect, type ConnectOptions, UnauthenticatedError, UnavailableError } from '@nearcast/client';
import { Authority, FaultyProxy } from '@nearcast/platform/testing';
import {
  eventually,
  finished,
  releaseLater,
  startServe,
  temporaryFolder,
  TestProcess,
  type TestServer,
} from './testing';
import { closedLater, failureOf, PACKAGE_ENTRY } from './testing/built-package';

const apiKey = 'the-admin-key';
const RATE = 200;

let server: TestServer;
const addressOf = (scheme: string) => (scheme.startsWith('grpc') ? server.grpcAddress : server.httpAddress);
const client = (scheme: string, options: ConnectOptions = {}, address = addressOf(scheme)) =>
  closedLater(connect(`${scheme}://${address}`, { apiKey, ...options }));

beforeAll(async () => {
  server = await startServe({ tenantRateLimit: RATE }, { NEARCAST_ADMIN_KEY: apiKey });
  const db = client('grpc');
  await db.collections.create({ name: 'docs', dimension: 1, metric: 'l2' });
  await db.collections.create({ name: 'users', dimension: 1, multiTenant: true });
  await db.collection('docs').upsert(Array.from({ length: 20 }, (_, id) => ({ id, vector: [id] })));
});

/** A client that has a connection through a proxy. */
async function proxied(scheme: string, options?: ConnectOptions) {
  const proxy = await FaultyProxy.to(addressOf(scheme));
  const db = client(scheme, options, proxy.address);
  releaseLater({ release: () => proxy.close() });
  await db.keys.caller();
  const cut = () => {
    proxy.heal();
    for (const socket of proxy.callers) socket.destroy();
  };
  return { proxy, db, cut };
}

async function metric(pattern: RegExp): Promise<number> {
  const response = await fetch(`http://${server.httpAddress}/metrics`, {
    headers: { authorization: `Bearer ${apiKey}` },
  });
  const lines = (await response.text()).split('\n').filter((line) => pattern.test(line));
  return lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}
const streamedSearches = () => metric(/^nearcast_stream_items_total.*SearchStream/);

const TWENTY = Array.from({ length: 20 }, (_, n) => n);
const nearest = async (db: ReturnType<typeof client>, n: number, options?: object) =>
  Number((await db.collection('docs').search({ vector: [n], k: 1 }, options)).hits[0]!.id);

describe.each(['grpc', 'http'])('over %s', (scheme) => {
  it('applies a write once when its answer is lost', async () => {
    const { proxy, db, cut } = await proxied(scheme);
    const tenant = `lost-${scheme}`;
    proxy.silence(['down']);
    const writing = db.collection('users', { tenant }).upsert([{ id: 'a', vector: [1], ifVersion: 0 }]);
    const direct = client(scheme).collection('users', { tenant });
    const stored = await eventually(async () => (await direct.get(['a'])).points[0] ?? false);
    cut();
    expect(await writing).toEqual({ upserted: 1, versions: [stored.version] });
  });

  it('waits out overload, unless it may not retry', async () => {
    const tenant = `eager-${scheme}`;
    const points = Array.from({ length: RATE / 2 }, (_, id) => ({ id, vector: [1] }));
    const write = (options: ConnectOptions) =>
      client(scheme, options).collection('users', { tenant }).upsert(points);
    const outcomes = await Promise.allSettled(TWENTY.map(() => write({ retries: 0 })));
    expect(outcomes.find(({ status }) => status === 'rejected')).toMatchObject({
      reason: { name: 'ResourceExhaustedError', retryDelayMs: expect.any(Number) },
    });
    expect(await Promise.all([write({}), write({})])).toMatchObject([{ upserted: 100 }, { upserted: 100 }]);
  });

  it('ends each waiting search by its own deadline or signal, and answers the rest after a break', async () => {
    const { proxy, db, cut } = await proxied(scheme);
    proxy.silence(['down']);
    const searches = Promise.all(TWENTY.map((n) => nearest(db, n)));
    const controller = new AbortController();
    const cancelled = failureOf(nearest(db, 1, { signal: controller.signal }));
    expect(await failureOf(nearest(db, 1, { timeoutMs: 100 }))).toMatchObject({ code: 'DEADLINE_EXCEEDED' });
    controller.abort();
    expect(await cancelled).toMatchObject({ code: 'CANCELLED' });
    cut();
    expect(await searches).toEqual(TWENTY);
  });

  it('refuses a wrong key, without quoting it', async () => {
    const db = client(scheme, { apiKey: 'a-wrong-key' });
    for (const error of await Promise.all(TWENTY.map((n) => failureOf(nearest(db, n))))) {
      expect(error).toBeInstanceOf(UnauthenticatedError);
      expect(error.stack).not.toContain('a-wrong-key');
    }
  });

  it('says which server it cannot reach', async () => {
    const { proxy, db, cut } = await proxied(scheme, { retries: 1 });
    proxy.silence();
    const failure = failureOf(db.cluster.get());
    await proxy.close();
    cut();
    expect(await failure).toBeInstanceOf(UnavailableError);
    expect((await failure).message).toContain(proxy.address);
  });
});

it('sends overlapping searches on one stream, and a lone one as a call', async () => {
  const db = client('grpc');
  const before = await streamedSearches();
  await nearest(db, 1);
  expect(await streamedSearches()).toBe(before);
  expect(await Promise.all(TWENTY.map((n) => nearest(db, n)))).toEqual(TWENTY);
  expect(await streamedSearches()).toBe(before + 19);
});

it('lets a process end that has not closed its clients', async () => {
  const program = `
    const { connect } = require(${JSON.stringify(PACKAGE_ENTRY)});
    for (const url of process.argv.slice(1)) {
      const docs = connect(url, { apiKey: '${apiKey}', timeoutMs: 600000 }).collection('docs');
      Promise.all([1, 2, 3].map((n) => docs.search({ vector: [n] }))).then(({ length }) => console.log(length));
    }`;
  const urls = [`grpc://${server.grpcAddress}`, `http://${server.httpAddress}`];
  const result = await finished(new TestProcess(process.execPath, ['-e', program, ...urls]));
  expect(result).toMatchObject({ code: 0, stdout: '3\n3\n', stderr: '' });
});

it('loses no search when the server is killed and comes back', async () => {
  const db = client('grpc', { retries: 100 });
  const portOf = (address: string) => address.split(':')[1]!;
  const ports = { grpcPort: portOf(server.grpcAddress), httpPort: portOf(server.httpAddress) };
  await nearest(db, 0);
  server.process.signal('SIGSTOP');
  const searches = Promise.all(TWENTY.map((n) => nearest(db, n)));
  await server.restart('SIGKILL', ports);
  expect(await searches).toEqual(TWENTY);
  await Promise.all(TWENTY.map((n) => nearest(db, n)));
  expect(await streamedSearches()).toBeGreaterThanOrEqual(19);
});

it('trusts a custom authority, for the name that it is told', async () => {
  const { cert, key, ca } = new Authority(temporaryFolder()).issue({ names: 'DNS:db.internal' });
  await server.restart('SIGKILL', { tlsCert: cert, tlsKey: key, grpcPort: 0, httpPort: 0 });
  const tls = { ca: readFileSync(ca, 'utf8'), serverName: 'db.internal' };
  for (const scheme of ['grpcs', 'https']) {
    expect(await nearest(client(scheme, { tls }), 3)).toBe(3);
    const refusal = (options: ConnectOptions) => nearest(client(scheme, { retries: 0, ...options }), 3);
    await expect(refusal({})).rejects.toThrow(/certificate/);
    await expect(refusal({ tls: { ca: tls.ca } })).rejects.toThrow(/does not match/);
  }
});
