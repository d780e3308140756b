import { FailedPreconditionError, NearcastError } from '../errors';
import { MESSAGES, RPCS } from '../generated/tables';
import { checkMessage } from '../messages/check-request';
import type { Message, RpcName } from '../messages/schema';
import { deadlineExceeded, Lifetime } from './lifetime';
import { type CallOptions, checkAtLeast, type ClientOptions, refuseUnknown } from './options';
import type { Transport } from './transport';

const DEFAULT_RETRIES = 6;
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 3000;
/** A server knows a request id for ten minutes. A later repeat could be applied twice. */
const REPEATABLE_MS = 8 * 60_000;

/**
 * The way of every call: check, send, and repeat. Any request can be repeated, because every RPC that changes
 * something has a request id, which stays the same.
 */
export class Calls {
  private readonly timeoutMs: number | undefined;
  private readonly retries: number;
  private underWay = 0;
  private whenIdle: (() => void) | undefined;
  private closed: Promise<void> | undefined;

  constructor(
    private readonly transport: Transport,
    { timeoutMs, retries = DEFAULT_RETRIES }: ClientOptions,
  ) {
    checkAtLeast('timeoutMs', timeoutMs, 1);
    checkAtLeast('retries', retries, 0);
    this.timeoutMs = timeoutMs;
    this.retries = retries;
  }

  async call(rpc: RpcName, request: unknown, options: CallOptions = {}): Promise<Message> {
    const { signal, timeoutMs, ...unknown } = options;
    refuseUnknown(unknown);
    const checked = checkMessage(RPCS[rpc].request, request);
    return this.hold(() => this.send(rpc, checked, { signal, timeoutMs }));
  }

  /** Makes `close` wait for the work, which may send requests until it ends. */
  async hold<T>(work: () => Promise<T>): Promise<T> {
    if (this.closed !== undefined) throw new FailedPreconditionError('the client has been closed');
    this.underWay++;
    try {
      return await work();
    } finally {
      if (--this.underWay === 0) this.whenIdle?.();
    }
  }

  /** Takes a checked request, inside `hold`. */
  async send(rpc: RpcName, request: Message, { signal, timeoutMs }: CallOptions): Promise<Message> {
    const isWrite = MESSAGES[RPCS[rpc].request]!.fields.some(({ name }) => name === 'requestId');
    if (isWrite && !request.requestId) request.requestId = randomId();
    const lifetime = new Lifetime({ signal, timeoutMs: timeoutMs ?? this.timeoutMs });
    const lastRepeat = Math.min(lifetime.deadline, isWrite ? Date.now() + REPEATABLE_MS : Infinity);
    try {
      for (let attempt = 0; ; attempt++) {
        lifetime.throwIfEnded();
        try {
          return await this.transport.send(rpc, request, lifetime);
        } catch (error) {
          if (!(error instanceof NearcastError)) throw error;
          // Whichever end notices the deadline first, the error is the same.
          if (error.code === 'DEADLINE_EXCEEDED' && lifetime.deadline !== Infinity) throw deadlineExceeded();
          const pauseMs = pauseAfter(error, attempt);
          if (attempt >= this.retries || Date.now() + pauseMs >= lastRepeat) throw error;
          await lifetime.sleep(pauseMs);
        }
      }
    } finally {
      lifetime.release();
    }
  }

  close(): Promise<void> {
    this.closed ??= new Promise<void>((resolve) => {
      if (this.underWay === 0) resolve();
      else this.whenIdle = resolve;
    }).then(() => this.transport.close());
    return this.closed;
  }
}

/** Infinity if a repeat would fail in the same way. */
function pauseAfter({ code, retryDelayMs }: NearcastError, attempt: number): number {
  if (code !== 'UNAVAILABLE' && retryDelayMs === undefined) return Infinity;
  const backoffMs = Math.min(FIRST_PAUSE_MS * 2 ** attempt, LONGEST_PAUSE_MS);
  return (retryDelayMs ?? 0) + backoffMs * (0.5 + Math.random() / 2);
}

/** A page that came over plain HTTP has no `randomUUID`. */
export function randomId(): string {
  const words = crypto.getRandomValues(new Uint32Array(4));
  return Array.from(words, (word) => word.toString(16).padStart(8, '0')).join('');
}
