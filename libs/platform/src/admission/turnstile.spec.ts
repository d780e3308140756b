import { noteOverload } from '@nearcast/turns';
import fc from 'fast-check';
import { Call } from '../call';
import { Status, type StatusError } from '../status';
import { ReplyRoom } from './reply-room';
import { Turnstile, type TurnstileOptions } from './turnstile';

const PLACES = 4;
const memory = { allowance: 1 };

/** A server that ends one call each 10 ms, on Jest's clock. */
class Server {
  readonly turnstile: Turnstile;
  readonly running: { bytes: number; flow: string; sinceMs: number }[] = [];
  readonly answers: { flow: string; delayMs: number }[] = [];
  readonly refusals: { flow: string; delayMs: number; error: StatusError }[] = [];

  constructor(options: Partial<TurnstileOptions> = {}) {
    const limits = { places: PLACES, limitBytes: 1e9, waitingBytes: 1e9, memory };
    this.turnstile = new Turnstile({ subject: 'calls', idleMs: () => 0, ...limits, ...options });
  }

  arrive(count: number, flow = '', bytes = 1): void {
    for (let nth = 0; nth < count; nth++) {
      const sinceMs = performance.now();
      const admit = (): void => void this.running.push({ bytes, flow, sinceMs });
      const refuse = (error: StatusError): void =>
        void this.refusals.push({ flow, delayMs: performance.now() - sinceMs, error });
      if (this.turnstile.tryEnter(bytes)) admit();
      else this.turnstile.wait({ flow, sinceMs, bytes, bufferedBytes: bytes, admit, refuse });
    }
  }

  run(steps: number, before?: (step: number) => void): void {
    for (let step = 0; step < steps; step++) {
      before?.(step);
      jest.advanceTimersByTime(10);
      const call = this.running.shift();
      if (call === undefined) continue;
      this.answers.push({ flow: call.flow, delayMs: performance.now() - call.sinceMs });
      this.turnstile.leave(call.bytes);
    }
  }
}

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

it('lets a burst of ten seconds of work wait', () => {
  const server = new Server();
  server.run(1000, (step) => server.arrive(step < 10 ? 100 : 0));
  expect([server.answers.length, server.refusals.length]).toEqual([1000, 0]);
});

it('never refuses clients that keep a fixed number in flight', () => {
  const server = new Server();
  server.arrive(500);
  server.run(3000, () => server.arrive(1));
  expect(server.refusals).toEqual([]);
});

it('lets bursts wait again once it has been idle, however soon they follow an overload', () => {
  let idleMs = 0;
  const server = new Server({ idleMs: () => idleMs });
  server.run(600, () => server.arrive(10));
  expect(server.refusals).not.toEqual([]);
  server.refusals.length = 0;
  for (let burst = 0; burst < 3; burst++) {
    server.run(60, () => (idleMs += server.running.length === 0 ? 10 : 0));
    server.arrive(40);
  }
  expect(server.refusals.filter(({ delayMs }) => delayMs === 0)).toEqual([]);
});

it.each([2, 10])('sheds %d times its capacity, serves a modest caller meanwhile, and recovers', (factor) => {
  const server = new Server();
  const offer = (step: number): void => {
    server.arrive(factor, 'greedy');
    if (step % 5 === 0) server.arrive(1, 'modest');
  };
  server.run(600, offer);
  server.answers.length = server.refusals.length = 0;
  server.run(500, offer);
  expect(server.answers).toHaveLength(500);
  expect(Math.max(...[...server.answers, ...server.refusals].map(({ delayMs }) => delayMs))).toBeLessThan(
    400,
  );
  expect(new Set(server.refusals.map(({ flow }) => flow))).toEqual(new Set(['greedy']));
  expect(server.refusals[0]!.error).toMatchObject({ code: Status.RESOURCE_EXHAUSTED, retryDelayMs: 500 });

  server.run(150);
  server.refusals.length = 0;
  server.run(300, (step) => server.arrive(step === 0 ? 300 : 0));
  expect(server.refusals).toEqual([]);
});

it('runs fewer calls while it sheds, and as many as before afterwards', () => {
  const server = new Server({ places: 32 });
  server.run(600, () => server.arrive(10));
  expect(server.running).toHaveLength(8);
  server.run(150);
  server.arrive(32);
  expect(server.running).toHaveLength(32);
});

it('soon sheds a slowly growing queue while the process is overloaded, but not a steady one', () => {
  const [growing, steady] = [new Server(), new Server()];
  for (let step = 0; step < 25; step++) {
    noteOverload();
    growing.arrive(2);
    jest.advanceTimersByTime(100);
  }
  expect(growing.refusals).not.toEqual([]);
  steady.arrive(200);
  steady.run(500, () => {
    noteOverload();
    steady.arrive(1);
  });
  expect(steady.refusals).toEqual([]);
});

it('admits more calls while they leave the event loop idle', () => {
  const server = new Server({ idleMs: () => performance.now() });
  server.arrive(200);
  jest.advanceTimersByTime(300);
  expect(server.running).toHaveLength(200);
});

it('holds at most its limit and one request, and ends every call exactly once', () => {
  const arrivals = fc.array(fc.tuple(fc.nat(5), fc.constantFrom('a', 'b'), fc.integer({ min: 1, max: 150 })));
  fc.assert(
    fc.property(arrivals, (steps) => {
      const server = new Server({ limitBytes: 100, waitingBytes: 500 });
      const total = steps.reduce((sum, [count]) => sum + count, 0);
      server.run(steps.length + total, (step) => {
        if (step < steps.length) server.arrive(...steps[step]!);
        expect(server.running.slice(0, -1).reduce((sum, { bytes }) => sum + bytes, 0)).toBeLessThan(100);
      });
      expect(server.answers.length + server.refusals.length).toBe(total);
      expect(server.turnstile).toMatchObject({ running: 0, waiting: 0, heldBytes: 0 });
    }),
    { seed: 1 },
  );
});

it('forgets a waiting call that is cancelled', async () => {
  const server = new Server();
  server.arrive(PLACES);
  const call = new Call();
  const turn = server.turnstile.turn('', 1, call);
  call.cancel();
  await expect(turn).rejects.toMatchObject({ code: Status.CANCELLED });
  server.run(PLACES);
  expect(server.turnstile).toMatchObject({ running: 0, waiting: 0 });
});

it('has room for a large reply that is alone, and for small ones beside it', () => {
  const room = new ReplyRoom(1e6, memory);
  room.resize(0, 5e6);
  room.resize(0, 1000);
  expect(() => room.resize(1000, 1e5)).toThrow('too many replies');
  room.resize(5e6, 0);
  room.resize(1000, 1e5);
  expect(room.heldBytes).toBe(1e5);
});

it('bears a window that is refilled by halves, if it is told of the swing', () => {
  const refusalsWith = (swingCalls?: number): number => {
    // Past every refusal that this process has noted.
    jest.advanceTimersByTime(1e6);
    const server = new Server({ swingCalls });
    server.arrive(200);
    server.run(150);
    server.arrive(500);
    server.run(600);
    return server.refusals.length;
  };
  expect(refusalsWith(512)).toBe(0);
  expect(refusalsWith()).toBeGreaterThan(0);
});
