import { performance as loop } from 'node:perf_hooks';
import { isOverloaded, noteOverload } from '@nearcast/turns';
import type { Call } from '../call';
import type { StatusError } from '../status';
import { FairQueue } from './fair-queue';
import { overload } from './overload';

const TICK_MS = 20;
const MAX_RUNNING = 4096;
const MAX_WAITING = 10_000;
/** An event loop that was idle for more of a tick than this has time for more calls. */
const IDLE_SHARE = 0.25;
/** Calls that are stuck while other work keeps the loop busy do not shut out the rest for longer than this. */
const LONGEST_STANDSTILL_MS = 250;

/** A queue with a delay of this much that then still grows by half is no burst. */
const STANDING_MS = 1000;
const GROWTH = { factor: 1.5, least: 64, leastUnderOverload: 4 };
const BURST_PATIENCE_MS = 20_000;
/** While shedding: how long a call waits, how many of one flow do, and how long after a refusal that lasts. */
const SHEDDING = { patienceMs: 250, flowWaiters: 16, lastsMs: 1000 };
/** Refusals leave less of the event loop for the calls that run, so fewer may. */
const SHEDDING_PLACES_SHARE = 1 / 4;

export interface TurnstileOptions {
  /** Completes "too many ...". */
  subject: string;
  /** So many calls may run however busy the event loop is, unless it sheds. */
  places: number;
  /** No call starts while those that run hold this much. So they hold at most one request more. */
  limitBytes: number;
  /** For what waiting calls have already buffered. */
  waitingBytes: number;
  /** How far the queue of clients that keep a bounded number of calls in flight may swing without being shed. */
  swingCalls?: number;
  /** Scales `limitBytes`. */
  memory: { readonly allowance: number };
  /** The event loop's idle time so far. */
  idleMs?: () => number;
}

/** A call that could not start at once. It hears exactly one of `admit` and `refuse`, unless it is withdrawn. */
export interface Waiter {
  /** Whose call it is. */
  readonly flow: string;
  readonly sinceMs: number;
  readonly bytes: number;
  /** What it holds while it waits. */
  readonly bufferedBytes: number;
  admit(): void;
  refuse(error: StatusError): void;
}

/**
 * Bounds the calls that run, by number and by bytes, and queues the rest where their delay can be seen.
 *
 * The number follows the event loop. While that is busy, more calls would only be answered later. While it is idle,
 * they are waiting for a disk or a peer, and more may join them.
 *
 * A burst waits, and so do clients that keep a fixed number of calls in flight: neither makes the queue grow for
 * long. Calls that keep coming faster than they are served do, and then the turnstile sheds: it keeps the queue
 * short, and refuses the excess on arrival.
 */
export class Turnstile {
  running = 0;
  heldBytes = 0;
  refusals = 0;
  private places: number;
  private readonly queue = new FairQueue<Waiter>();
  private bufferedBytes = 0;
  /** The length of the queue when its delay passed STANDING_MS. */
  private standingLength: number | undefined;
  private shedsUntilMs = -Infinity;
  private admittedAtMs = 0;
  private timer: NodeJS.Timeout | undefined;
  private lastTick = { atMs: 0, idleMs: 0 };
  private readonly idleMs: () => number;
  /** Shared, since a stack trace would cost more than the rest of a refusal. */
  private readonly refusal: StatusError;

  constructor(private readonly options: TurnstileOptions) {
    this.places = options.places;
    this.idleMs = options.idleMs ?? (() => loop.eventLoopUtilization().idle);
    this.refusal = overload(`the server is overloaded: too many ${options.subject}`);
  }

  get waiting(): number {
    return this.queue.size;
  }

  /** After true, as after `Waiter.admit`, the caller must `leave`. */
  tryEnter(bytes: number): boolean {
    if (this.queue.size > 0 || !this.hasRoom) return false;
    this.running++;
    this.heldBytes += bytes;
    return true;
  }

  /** For a call that `tryEnter` has turned down. */
  wait(waiter: Waiter): void {
    const { queue } = this;
    const isFull = queue.size >= MAX_WAITING || this.bufferedBytes >= this.options.waitingBytes;
    const isShed = waiter.sinceMs < this.shedsUntilMs && queue.sizeOf(waiter.flow) >= SHEDDING.flowWaiters;
    if (isFull || isShed) {
      this.shed(waiter, waiter.sinceMs);
      return;
    }
    if (queue.size === 0) this.admittedAtMs = waiter.sinceMs;
    queue.add(waiter);
    this.bufferedBytes += waiter.bufferedBytes;
    if (this.timer !== undefined) return;
    this.lastTick = { atMs: waiter.sinceMs, idleMs: this.idleMs() };
    this.timer = setInterval(() => this.tick(), TICK_MS).unref();
  }

  /** `wait` for a request that is already in memory. */
  turn(flow: string, bytes: number, call: Call): Promise<void> {
    return new Promise((resolve, reject) => {
      call.throwIfDone();
      const waiter: Waiter = {
        flow,
        sinceMs: performance.now(),
        bytes,
        bufferedBytes: bytes,
        admit() {
          unsubscribe();
          resolve();
        },
        refuse(error) {
          unsubscribe();
          reject(error);
        },
      };
      const unsubscribe = call.onDone((error) => {
        this.withdraw(waiter);
        reject(error);
      });
      if (!call.done) this.wait(waiter);
    });
  }

  withdraw(waiter: Waiter): void {
    if (this.queue.remove(waiter)) this.bufferedBytes -= waiter.bufferedBytes;
  }

  /** For a running call that turns out to hold more or less than it entered with. */
  resize(growthBytes: number): void {
    this.heldBytes += growthBytes;
    this.dispatch();
  }

  leave(bytes: number): void {
    this.running--;
    this.resize(-bytes);
  }

  private get hasRoom(): boolean {
    const { limitBytes, memory } = this.options;
    return this.running < this.places && this.heldBytes < limitBytes * memory.allowance;
  }

  private dispatch(): void {
    while (this.queue.size > 0 && this.hasRoom) {
      const waiter = this.queue.take();
      this.bufferedBytes -= waiter.bufferedBytes;
      this.running++;
      this.heldBytes += waiter.bytes;
      this.admittedAtMs = this.lastTick.atMs;
      waiter.admit();
    }
  }

  private shed(waiter: Waiter, nowMs: number): void {
    this.shedsUntilMs = nowMs + SHEDDING.lastsMs;
    this.refusals++;
    noteOverload();
    waiter.refuse(this.refusal);
  }

  private tick(): void {
    const before = this.lastTick;
    const now = (this.lastTick = { atMs: performance.now(), idleMs: this.idleMs() });
    const isIdle = now.idleMs - before.idleMs > IDLE_SHARE * (now.atMs - before.atMs);
    // Otherwise the refusals of one burst would keep it shedding until the next, for ever.
    if (isIdle && this.running + this.queue.size === 0) this.shedsUntilMs = -Infinity;
    this.adjustPlaces(isIdle, now.atMs);
    this.dispatch();
    this.judgeQueue(now.atMs);
    if (this.queue.size > 0 || this.places !== this.options.places || now.atMs < this.shedsUntilMs) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private adjustPlaces(isIdle: boolean, nowMs: number): void {
    const { running, places } = this;
    const lacksPlaces = this.queue.size > 0 && running >= places;
    let wanted = isIdle ? Math.min(places, 2 * running) : Math.floor(0.75 * places);
    if (lacksPlaces && isIdle) wanted = Math.ceil(1.5 * running);
    else if (lacksPlaces && nowMs - this.admittedAtMs > LONGEST_STANDSTILL_MS) wanted = running + 1;
    const share = nowMs < this.shedsUntilMs && !isIdle ? SHEDDING_PLACES_SHARE : 1;
    this.places = Math.max(Math.ceil(share * this.options.places), Math.min(wanted, MAX_RUNNING));
  }

  private judgeQueue(nowMs: number): void {
    const { queue } = this;
    // A queue of few, large calls grows slowly. Refusals elsewhere in the process are evidence enough.
    const least = isOverloaded() ? GROWTH.leastUnderOverload : (this.options.swingCalls ?? GROWTH.least);
    if (nowMs - (queue.oldest?.sinceMs ?? nowMs) < STANDING_MS) this.standingLength = undefined;
    else if (queue.size > GROWTH.factor * (this.standingLength ??= queue.size) + least)
      this.shedsUntilMs = nowMs + SHEDDING.lastsMs;

    const patienceMs = nowMs < this.shedsUntilMs ? SHEDDING.patienceMs : BURST_PATIENCE_MS;
    for (let waiter = queue.oldest; waiter && nowMs - waiter.sinceMs > patienceMs; waiter = queue.oldest) {
      this.withdraw(waiter);
      this.shed(waiter, nowMs);
    }
  }
}
