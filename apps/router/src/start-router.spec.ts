/** What real shards cannot be made to do on cue: a router on real ports, in front of scripted peers. */
import { Client, credentials } from '@grpc/grpc-js';
import { evenSlotMap } from '@nearcast/placement';
import { type Api, type Call, LocalNetwork, silentLogger, Status, StatusError } from '@nearcast/platform';
import { CountRequest } from '@nearcast/proto';
import { CoordinatorService, ShardService, Topology, type WatchRequest } from '@nearcast/proto/internal';
import { Registry } from 'prom-client';
import { type RunningRouter, startRouter } from './start-router';
import { collectionSpec } from './testing/specs';

const SHARDS = [0, 1];
const topology = {
  ...Topology.decode(Buffer.alloc(0)),
  clusterId: 'test',
  revision: 1,
  nodes: [{ id: 'node', name: 'node', address: 'local' }],
  shards: SHARDS.map((id) => ({ id, replicas: ['node'], founders: [], leaving: [] })),
  slotOwners: [...evenSlotMap(SHARDS)],
};

let router: RunningRouter;
let spec: ReturnType<typeof collectionSpec>;
let shard: Partial<Api<typeof ShardService>>;

/** The long poll never answers, so the router learns only what it asks for. */
beforeEach(async () => {
  spec = collectionSpec(1, 'docs');
  shard = {};
  const network = new LocalNetwork();
  const watch = async ({ waitMs }: WatchRequest, call: Call) => {
    if (waitMs > 0) await call.sleep(600_000);
    return {
      topology,
      catalog: { baseRevision: 0, revision: spec.revision, changed: [spec], liveIds: [spec.id] },
    };
  };
  network.serve(CoordinatorService, { watch } as any);
  const scripted = new Proxy(
    {},
    { get: (_, name) => (request: unknown, call: Call) => (shard as any)[name](request, call) },
  );
  network.serve(ShardService, scripted as any);
  const options = { host: '127.0.0.1', grpcPort: 0, httpPort: 0, join: ['local'] };
  router = await startRouter(options, { network, logger: silentLogger(), metrics: new Registry() });
});

afterEach(() => router.close());

async function post(action: string, body: object, signal?: AbortSignal): Promise<any> {
  const url = `http://${router.httpAddress}/v1/collections/docs/points/${action}`;
  const headers = { 'content-type': 'application/json' };
  return (await fetch(url, { method: 'POST', headers, body: JSON.stringify(body), signal })).json();
}

/** Resolves with the Call of the next count, which stays unanswered until that Call is done. */
function nextCount(): Promise<Call> {
  return new Promise((arrived) => {
    shard.count = (_, call) => {
      arrived(call);
      return call.race(new Promise(() => undefined));
    };
  });
}

const cancellation = (call: Call) => new Promise<void>((resolve) => call.onCancel(resolve));
const points = Array.from({ length: 20 }, (_, at) => ({ id: `p${at}`, vector: [1, at] }));

describe('a router', () => {
  it('passes a gRPC deadline and cancellation on', async () => {
    const client = new Client(router.grpcAddress, credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    const arrival = nextCount();
    const deadline = Date.now() + 3_600_000;
    const encode = (request: CountRequest) => CountRequest.encode(request);
    const request = { collection: 'docs', tenant: '' };
    const path = '/nearcast.v1.PointService/Count';
    const surface = client.makeUnaryRequest(path, encode, String, request, { deadline }, () => undefined);
    const call = await arrival;
    expect(Math.abs(call.deadline - deadline)).toBeLessThan(60_000);
    expect(call.cancelled).toBe(false);
    surface.cancel();
    await cancellation(call);
    client.close();
  });

  it('cancels the work of an HTTP client that hangs up', async () => {
    const arrival = nextCount();
    const hangUp = new AbortController();
    const reply = post('count', {}, hangUp.signal).catch(() => 'aborted');
    const call = await arrival;
    expect(call.cancelled).toBe(false);
    hangUp.abort();
    await cancellation(call);
    expect(await reply).toBe('aborted');
  });

  it('finishes a call in flight before it closes', async () => {
    let closed: Promise<void> | undefined;
    shard.count = async () => {
      closed ??= router.close();
      await new Promise((resolve) => setImmediate(resolve));
      return { count: 2 };
    };
    expect(await post('count', {})).toEqual({ count: 4 });
    await closed;
    expect(router.ready()).toBe(false);
  });

  it('asks for the catalogue before it blames a dimension, and sends a batch as one request a shard', async () => {
    const sizes: number[] = [];
    shard.search = ({ queries }) => {
      sizes.push(queries.length);
      return Promise.resolve({ results: queries.map(() => ({ hits: [] })) });
    };
    await post('search', { vector: [1, 1] });
    spec = collectionSpec(2, 'docs');
    spec.settings.dimension = 1;
    expect(
      (await post('search-batch', { searches: points.map(() => ({ vector: [1] })) })).results,
    ).toHaveLength(20);
    expect(sizes).toEqual([1, 1, 20, 20]);
  });

  it('asks for the catalogue before it blames a filter for a text field that it does not know', async () => {
    shard.count = () => Promise.resolve({ count: 1 });
    const request = { filter: { title: { $text: 'fox' } } };
    expect((await post('count', request)).error.message).toContain('text_fields');
    spec = collectionSpec(1, 'docs', 2);
    spec.settings.textFields = [{ path: 'title', language: 'english' }];
    expect(await post('count', request)).toEqual({ count: SHARDS.length });
  });

  it('counts a filter once for each query, in the size of a search and of a pass', async () => {
    const sizes: number[] = [];
    shard.search = ({ queries }) => {
      sizes.push(queries.length);
      return Promise.resolve({ results: queries.map(() => ({ hits: [] })) });
    };
    const searchOf = (queries: number, filterBytes: number) => ({
      vectors: Array.from({ length: queries }, () => [1, 1]),
      filter: { a: 'x'.repeat(filterBytes) },
    });
    expect((await post('search', searchOf(32, 2 << 20))).error.message).toMatch(/bytes of filter.*64 MiB/);
    const searches = [searchOf(32, 1 << 19), searchOf(32, 1 << 19)];
    expect((await post('search-batch', { searches })).results).toHaveLength(2);
    expect(sizes).toEqual([32, 32, 32, 32]);
  });

  it('repeats a stale write with the new revision and the same request id', async () => {
    const requestIds = new Set<string>();
    shard.write = ({ target, requestId, operation }) => {
      requestIds.add(requestId);
      spec = collectionSpec(1, 'docs', 2);
      if (target.revision < 2 || operation?.case !== 'upsert') {
        return Promise.reject(new StatusError(Status.FAILED_PRECONDITION, 'old', { reason: 'stale' }));
      }
      return Promise.resolve({
        versions: operation.value.points.map(({ vector }) => vector[1]!),
        deleted: 0,
      });
    };
    expect((await post('upsert', { points })).versions).toEqual(points.map((_, at) => at));
    expect([...requestIds]).toEqual([expect.stringMatching(/./)]);
  });

  it('reports a failed write only after its other parts have ended', async () => {
    let ended = false;
    shard.write = async ({ target }) => {
      if (target.address.shard === 0)
        throw new StatusError(Status.RESOURCE_EXHAUSTED, 'busy', { retryDelayMs: 5 });
      await fetch(`http://${router.httpAddress}/healthz`).then((response) => response.text());
      ended = true;
      return { versions: [], deleted: 0 };
    };
    const { error } = await post('upsert', { points });
    expect([error, ended]).toEqual([
      { code: 'RESOURCE_EXHAUSTED', message: 'busy', retry_delay_ms: 5 },
      true,
    ]);
  });

  it('says which port is taken', async () => {
    const runtime = () => ({ network: new LocalNetwork(), logger: silentLogger(), metrics: new Registry() });
    const httpPort = Number(router.httpAddress.split(':')[1]);
    await expect(
      startRouter({ host: '127.0.0.1', grpcPort: 0, httpPort, join: [] }, runtime()),
    ).rejects.toThrow(`cannot serve HTTP on ${router.httpAddress}: the port is in use`);
  });
});
