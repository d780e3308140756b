import { Call } from '../call';
import { Status, StatusError } from '../status';
import { deferred, type Echo, echoing, EchoService } from '../testing/echo';
import { dialling, listening } from '../testing/networks';
import { LocalNetwork } from './local-network';
import type { Network } from './network';

const HELLO = Buffer.from('hello');

const pairs: Record<string, (act?: Echo['act']) => Promise<{ server: Network; caller: Network }>> = {
  'a local network': (act) => {
    const network = new LocalNetwork();
    network.serve(EchoService, echoing(act));
    return Promise.resolve({ server: network, caller: network });
  },
  'a gRPC network calling itself': async (act) => {
    const network = await listening(act);
    return { server: network, caller: network };
  },
  'two gRPC networks': async (act) => ({ server: await listening(act), caller: dialling() }),
};

describe.each(Object.entries(pairs))('%s', (_, pair) => {
  async function connected(act?: Echo['act']) {
    const { server, caller } = await pair(act);
    return caller.connect(EchoService, server.address, 'query');
  }

  it('starts calls in order, and gives each its own reply', async () => {
    const started: string[] = [];
    const api = await connected(async (request, call) => {
      started.push(request.toString());
      await call.sleep(started.length % 7);
      return request;
    });
    const sent = Array.from({ length: 500 }, (_, index) => 'x'.repeat(index));
    const replies = await Promise.all(sent.map((text) => api.act(Buffer.from(text), new Call())));
    expect(replies.map(String)).toEqual(sent);
    expect(started).toEqual(sent);
  });

  it('carries an error with its details', async () => {
    const details = { reason: 'not-leader', leaderId: 'n2', retryDelayMs: 0 } as const;
    const api = await connected(() => Promise.reject(new StatusError(Status.ABORTED, 'déjà vu', details)));
    const error: unknown = await api.act(HELLO, new Call()).catch((caught: unknown) => caught);
    expect(error).toBeInstanceOf(StatusError);
    expect(error).toMatchObject({ code: Status.ABORTED, message: 'déjà vu', ...details });
  });

  it('turns any other error into INTERNAL, and goes on', async () => {
    const api = await connected(() => {
      throw new RangeError('oops');
    });
    await expect(api.act(HELLO, new Call())).rejects.toMatchObject({
      code: Status.INTERNAL,
      message: 'oops',
    });
    await expect(api.echo(HELLO, new Call())).resolves.toEqual(HELLO);
  });

  it('passes the deadline on', async () => {
    const api = await connected((_, call) => Promise.resolve(Buffer.from(String(call.remainingMs()))));
    const remainingMs = async (call: Call) => Number(String(await api.act(HELLO, call)));
    expect(await remainingMs(new Call())).toBe(Infinity);
    expect(Math.ceil((await remainingMs(Call.within(10_000_000))) / 1_000_000)).toBe(10);
  });

  it('ends a call at its deadline, though the handler never does', async () => {
    const api = await connected();
    await expect(api.act(HELLO, Call.within(50))).rejects.toMatchObject({ code: Status.DEADLINE_EXCEEDED });
  });

  it('passes a cancellation on', async () => {
    const [started, cancelled] = [deferred(), deferred()];
    const api = await connected((_, call) => {
      call.onCancel(cancelled.resolve);
      started.resolve();
      return new Promise(() => undefined);
    });
    const call = new Call();
    const reply = api.act(HELLO, call);
    await started.promise;
    call.cancel();
    await expect(reply).rejects.toMatchObject({ code: Status.CANCELLED });
    await cancelled.promise;
  });

  it('does not start a call that is already done', async () => {
    let runs = 0;
    const api = await connected(() => Promise.resolve(Buffer.of(++runs)));
    await expect(api.act(HELLO, Call.within(0))).rejects.toMatchObject({ code: Status.DEADLINE_EXCEEDED });
    await expect(api.act(HELLO, new Call())).resolves.toEqual(Buffer.of(1));
  });

  it('is UNAVAILABLE for a service until it is served', async () => {
    const { server, caller } = await pair();
    const later = { ...EchoService, name: 'test.Later' };
    const api = caller.connect(later, server.address, 'control');
    await expect(api.echo(HELLO, new Call())).rejects.toMatchObject({ code: Status.UNAVAILABLE });
    server.serve(later, echoing());
    await expect(api.echo(HELLO, new Call())).resolves.toEqual(HELLO);
  });
});
