import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import { Call } from '../call';
import { silentLogger } from '../logger';
import { Status } from '../status';
import { deferred, type Echo, EchoService, until } from '../testing/echo';
import { closeAfterTest, dialling, listening, proxied } from '../testing/networks';
import { dial } from './dial';
import { GrpcNetwork } from './grpc-network';
import { DEFAULT_LINK_LIMITS, EXCHANGE_PATH, LINK_VERSION, WINDOW_BYTES } from './link-protocol';

const MIB = 1024 * 1024;
const HELLO = Buffer.from('hello');
const QUICK = { silenceMs: 400 };
const UNAVAILABLE = { code: Status.UNAVAILABLE };
const EXHAUSTED = { code: Status.RESOURCE_EXHAUSTED };

const answers = (api: Echo) =>
  api.echo(HELLO, new Call()).then(
    () => true,
    () => false,
  );

describe('a link', () => {
  it('has one connection for each lane, whatever the number of calls and services', async () => {
    const { proxy, caller } = await proxied();
    for (const lane of ['control', 'query', 'bulk', 'query'] as const) {
      await caller.connect({ ...EchoService }, proxy.address, lane).echo(HELLO, new Call());
    }
    expect(proxy.accepted).toBe(3);
  });

  it('carries the largest message both ways, and refuses one byte more in either', async () => {
    const tooLarge = Buffer.alloc(DEFAULT_LINK_LIMITS.messageBytes + 1, randomBytes(4099));
    const server = await listening(() => Promise.resolve(tooLarge));
    const api = dialling().connect(EchoService, server.address, 'bulk');
    const refusal = { ...EXHAUSTED, message: expect.stringContaining('limit of 167772160 bytes') };
    await expect(api.echo(tooLarge, new Call())).rejects.toMatchObject(refusal);
    await expect(api.act(HELLO, new Call())).rejects.toMatchObject(refusal);
    const largest = tooLarge.subarray(1);
    expect(largest.equals(await api.echo(largest, new Call()))).toBe(true);
  });

  it('is given a wide flow-control window by the server', async () => {
    const session = http2.connect(`http://${(await listening()).address}`);
    session.request({ ':method': 'POST', ':path': EXCHANGE_PATH, 'content-type': 'application/grpc' });
    await until(() => session.remoteSettings.initialWindowSize === WINDOW_BYTES);
    await until(() => session.state.remoteWindowSize === WINDOW_BYTES);
    session.destroy();
  });

  it('ignores a proxy named in the environment', async () => {
    const { proxy, server, caller } = await proxied();
    const before = { ...process.env };
    Object.assign(process.env, { grpc_proxy: `http://${proxy.address}`, no_grpc_proxy: 'none' });
    try {
      await caller.connect(EchoService, server.address, 'query').echo(HELLO, new Call());
    } finally {
      process.env = before;
    }
    expect(proxy.accepted).toBe(0);
  });

  it('never sends a call that was cancelled while it waited', async () => {
    let runs = 0;
    const { api } = await proxied(() => Promise.resolve(Buffer.of(++runs)));
    const call = new Call();
    const reply = api.act(HELLO, call);
    call.cancel();
    await expect(reply).rejects.toMatchObject({ code: Status.CANCELLED });
    await expect(api.act(HELLO, new Call())).resolves.toEqual(Buffer.of(1));
  });

  it('is ended when it speaks a later version', async () => {
    const connection = dial((await listening()).address);
    connection.stream.write({ version: LINK_VERSION + 1, frames: [] });
    const [error] = await once(connection.stream.resume(), 'error');
    connection.hangUp();
    expect(error).toMatchObject({
      code: Status.FAILED_PRECONDITION,
      details: expect.stringContaining('version 2'),
    });
  });

  it.each([
    ['shard-0.nearcast', /^shard-0\.nearcast:[1-9]\d+$/],
    ['shard-0:99', /^shard-0:99$/],
  ])('is advertised as %s', async (advertise, address) => {
    const network = await GrpcNetwork.listen({
      host: '127.0.0.1',
      port: 0,
      advertise,
      logger: silentLogger(),
    });
    expect(closeAfterTest(network).address).toMatch(address);
  });
});

describe('overload', () => {
  const cases = [
    ['calls', { callsInFlight: 3 }, 1],
    ['bytes', { backlogBytes: 3.5 * MIB }, MIB],
  ] as const;

  describe.each(['caller', 'server'])('at the %s', (side) => {
    it.each(cases)('refuses what is over the limit of %s, and recovers', async (_, limits, bytes) => {
      const release = deferred<Buffer>();
      const server = await listening(() => release.promise, side === 'server' ? limits : {});
      const api = dialling(side === 'caller' ? limits : {}).connect(EchoService, server.address, 'bulk');
      const send = () => api.act(Buffer.alloc(bytes), new Call());
      const admitted = [send(), send(), send()];
      await expect(send()).rejects.toMatchObject({ ...EXHAUSTED, retryDelayMs: expect.any(Number) });
      release.resolve(HELLO);
      await expect(Promise.all([...admitted, Promise.all(admitted).then(send)])).resolves.toHaveLength(4);
    });
  });

  it('bounds the large replies that wait for one caller', async () => {
    const server = await listening(() => Promise.resolve(Buffer.alloc(MIB)), { backlogBytes: 2.5 * MIB });
    const api = dialling().connect(EchoService, server.address, 'bulk');
    const outcomes = await Promise.allSettled([1, 2, 3].map(() => api.act(HELLO, new Call())));
    expect(outcomes).toMatchObject([{ status: 'fulfilled' }, { status: 'fulfilled' }, { reason: EXHAUSTED }]);
  });
});

describe('a peer that stops', () => {
  it('fails the calls in flight, and is found again when it returns', async () => {
    const started = deferred<Call>();
    const server = await listening((_, call) => {
      started.resolve(call);
      return new Promise(() => undefined);
    });
    const api = dialling().connect(EchoService, server.address, 'query');
    const reply = api.act(HELLO, new Call()).catch((error: unknown) => error);
    const served = await started.promise;
    await server.close();
    expect(await reply).toMatchObject({ ...UNAVAILABLE, message: expect.stringContaining(server.address) });
    expect(served.cancelled).toBe(true);
    await expect(api.echo(HELLO, new Call())).rejects.toMatchObject(UNAVAILABLE);

    await listening(undefined, {}, Number(server.address.split(':')[1]));
    await until(() => answers(api));
  });

  it('first sends the replies that are ready', async () => {
    const server: GrpcNetwork = await listening((request) => {
      void server.close();
      return Promise.resolve(request);
    });
    const api = dialling().connect(EchoService, server.address, 'query');
    await expect(api.act(HELLO, new Call())).resolves.toEqual(HELLO);
  });

  it('has its calls cancelled by those who serve them', async () => {
    const started = deferred<Call>();
    const { api, caller } = await proxied((_, call) => {
      started.resolve(call);
      return call.race(new Promise(() => undefined));
    });
    const reply = api.act(HELLO, new Call()).catch((error: unknown) => error);
    const served = await started.promise;
    await caller.close();
    expect(await reply).toMatchObject(UNAVAILABLE);
    await until(() => served.cancelled);
    await expect(api.echo(HELLO, new Call())).rejects.toMatchObject(UNAVAILABLE);
  });
});

describe('silence', () => {
  it.each([[['up', 'down']], [['up']], [['down']]] as ('up' | 'down')[][][])(
    'of %j fails pending calls, then later ones at once, until the peer answers',
    async (directions) => {
      const { api, proxy } = await proxied(undefined, QUICK);
      await api.echo(HELLO, new Call());
      proxy.silence(directions);
      const silent = { ...UNAVAILABLE, message: expect.stringContaining('silent') };
      await expect(api.echo(HELLO, new Call())).rejects.toMatchObject(silent);
      await expect(
        Promise.race([api.echo(HELLO, new Call()), new Promise(setImmediate)]),
      ).rejects.toMatchObject(silent);
      proxy.heal();
      await until(() => answers(api));
    },
  );

  it('leaves no sockets behind, however often the peer is tried', async () => {
    const { api, proxy } = await proxied(undefined, { silenceMs: 80 });
    proxy.silence();
    await expect(api.echo(HELLO, new Call())).rejects.toMatchObject(UNAVAILABLE);
    await until(() => proxy.accepted >= 5 && proxy.callers.size <= 1);
  });

  it('is not a slow call', async () => {
    const { api } = await proxied(
      (request, call) => call.sleep(3 * QUICK.silenceMs).then(() => request),
      QUICK,
    );
    await expect(api.act(HELLO, new Call())).resolves.toEqual(HELLO);
  });

  it('is not a long transfer in either direction', async () => {
    const { api, proxy } = await proxied(undefined, QUICK);
    // A socket gives at most 64 KiB at a time, so each direction takes more than twice the limit.
    proxy.delayMs = 5;
    const body = randomBytes(12 * MIB);
    expect(body.equals(await api.echo(body, new Call()))).toBe(true);
    expect(proxy.accepted).toBe(1);
  });

  it('is not a stall of our own event loop', async () => {
    const { api } = await proxied((request, call) => call.sleep(100).then(() => request), QUICK);
    await api.echo(HELLO, new Call());
    const reply = api.act(HELLO, new Call());
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3 * QUICK.silenceMs);
    await expect(reply).resolves.toEqual(HELLO);
  });

  it('of a caller makes the server drop its connection', async () => {
    const { api, proxy } = await proxied(undefined, { ...QUICK, idleMs: 500 });
    await api.echo(HELLO, new Call());
    const [target] = proxy.targets;
    proxy.silence();
    await once(target!, 'close');
  });
});

describe('an idle link', () => {
  it.each(['healthy', 'vanished'])(
    'to a %s peer is dropped, and made again when it is used',
    async (peer) => {
      const { api, proxy, caller } = await proxied(undefined, { ...QUICK, idleMs: 700 });
      await api.echo(HELLO, new Call());
      if (peer === 'vanished') proxy.silence();
      await until(() => caller.connect(EchoService, proxy.address, 'query') !== api);
      await until(() => proxy.callers.size === 0);
      proxy.heal();
      await expect(api.echo(HELLO, new Call())).resolves.toEqual(HELLO);
    },
  );
});
