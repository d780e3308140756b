import { exposeAdmission, MemoryWatch, ReplyRoom, type Runtime, Turnstile } from '@nearcast/platform';
import { systemMemoryBytes } from '@nearcast/turns';
import { Inject, Injectable } from '@nestjs/common';
import type { Caller } from '../access/caller';
import type { Handler, ItemHandler } from '../calls/handlers';
import { OPTIONS, RUNTIME } from '../tokens';
import { kindOf } from './kinds';
import { type AdmissionOptions, defaultBytesInFlight } from './options';
import { type Applicant, Pass } from './pass';
import { type Pricing, RateLimits } from './rate-limits';
import { StreamRoom } from './stream-room';

const LARGE_BYTES = 64 << 10;
const LEAST_WAITING_BYTES = 16 << 20;
const AGEING_MS = 1000;

/** Each has its own share of the bytes in flight, so that no kind of call can shut out another. */
const LANES = {
  reads: { share: 2 / 16, places: 32, subject: 'reads' },
  writes: { share: 2 / 16, places: 64, subject: 'writes' },
  large_reads: { share: 2 / 16, places: 8, subject: 'large reads' },
  large_writes: { share: 6 / 16, places: 16, subject: 'large writes' },
  other: { share: 1 / 16, places: 64, subject: 'deletes and administrative calls' },
};
const STREAM_SHARE = 3 / 16;
/** Of the memory limit. */
const REPLY_SHARE = 1 / 8;

type Lane = keyof typeof LANES;

/** Decides which public calls run, which wait and which are refused. */
@Injectable()
export class Admission {
  readonly replies: ReplyRoom;
  readonly streams: StreamRoom;
  readonly passes = new Set<Pass>();
  private readonly lanes: Record<Lane, Turnstile>;
  private readonly rates: RateLimits;
  private readonly memory: MemoryWatch;
  private readonly ageing = setInterval(() => this.age(), AGEING_MS).unref();

  constructor(
    @Inject(OPTIONS) options: AdmissionOptions,
    @Inject(RUNTIME) { metrics }: Pick<Runtime, 'metrics'>,
  ) {
    const { memoryLimitBytes = systemMemoryBytes() } = options;
    const { maxBytesInFlight = defaultBytesInFlight(memoryLimitBytes) } = options;
    const memory = (this.memory = new MemoryWatch(memoryLimitBytes));
    const waitingBytes = Math.max(LEAST_WAITING_BYTES, maxBytesInFlight / 2);
    const lanes = Object.entries(LANES).map(([name, { share, ...lane }]) => [
      name,
      new Turnstile({ ...lane, limitBytes: share * maxBytesInFlight, waitingBytes, memory }),
    ]);
    this.lanes = Object.fromEntries(lanes) as Record<Lane, Turnstile>;
    this.streams = new StreamRoom(STREAM_SHARE * maxBytesInFlight, memory);
    this.replies = new ReplyRoom(REPLY_SHARE * memoryLimitBytes, memory);
    this.rates = new RateLimits(options.keyRateLimit, options.tenantRateLimit);
    exposeAdmission(metrics, 'router', {
      ...this.lanes,
      streams: this.streams,
      replies: this.replies,
      key_rate: this.rates.keys ?? {},
      tenant_rate: this.rates.tenants ?? {},
    });
  }

  close(): void {
    clearInterval(this.ageing);
    this.memory.stop();
  }

  /** For a unary call whose size is known and whose body is unread. Undefined if it has been refused. */
  passFor(applicant: Applicant, { name }: Caller, bytes: number): Pass | undefined {
    const refusal = this.rates.refusalOfKey(name);
    if (refusal === undefined)
      return new Pass(this, this.lanes[laneOf(applicant.method, bytes)], applicant, name, bytes);
    applicant.refuse(refusal);
    return undefined;
  }

  /** Puts the rate limits before a handler. They go behind the access rule, so that a denied call costs a tenant nothing. */
  limited(handler: Handler, pricing?: Pricing): Handler {
    const { rates } = this;
    if (rates.isOff) return handler;
    return (request, call, caller) => {
      const refusal = rates.charge(caller.name, pricing?.(request as never) ?? request);
      return refusal === undefined ? handler(request, call, caller) : Promise.reject(refusal);
    };
  }

  /** For a collection that a call turns out to touch, though its request does not name it in a field. */
  chargeTenant(collection: string, tenant: string): void {
    const refusal = this.rates.charge(undefined, { collection, tenant });
    if (refusal !== undefined) throw refusal;
  }

  limitedItems(caller: Caller, handler: ItemHandler<unknown, unknown>): ItemHandler<unknown, unknown> {
    const { rates } = this;
    if (rates.isOff) return handler;
    return {
      replyBytes: (request) => handler.replyBytes(request),
      accept(items, stream) {
        const allowed = items.filter((item) => {
          const refusal = rates.charge(caller.name, item.request);
          if (refusal !== undefined) item.settle(refusal);
          return refusal === undefined;
        });
        handler.accept(allowed, stream);
      },
    };
  }

  private age(): void {
    for (const pass of [...this.passes, ...this.streams.open]) pass.age(AGEING_MS);
    // Memory may have stopped being tight.
    this.streams.resize(0);
  }
}

function laneOf(method: string, bytes: number): Lane {
  const kind = kindOf(method);
  if (bytes > LARGE_BYTES) return kind === 'read' ? 'large_reads' : 'large_writes';
  if (kind === 'other') return 'other';
  return kind === 'read' ? 'reads' : 'writes';
}
