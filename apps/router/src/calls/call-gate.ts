import { type Logger, type Runtime, Status, StatusError, toStatusError } from '@nearcast/platform';
import { Inject, Injectable } from '@nestjs/common';
import { Counter, Histogram } from 'prom-client';
import { RUNTIME } from '../tokens';

const STATUS_CODES = 17;
const LATENCY_BUCKETS_SECONDS = [
  0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60,
];

/** Every public call passes here, whatever carried it: it is measured, and logged if we failed it. */
@Injectable()
export class CallGate {
  private readonly logger: Logger;
  private readonly calls: Counter;
  private readonly latency: Histogram;
  private readonly itemTallies = new Map<string, Float64Array>();

  constructor(@Inject(RUNTIME) { logger, metrics }: Runtime) {
    this.logger = logger;
    const shared = { labelNames: ['method', 'code'], registers: [metrics] };
    this.calls = new Counter({
      name: 'nearcast_calls_total',
      help: 'Public calls that have ended.',
      ...shared,
    });
    this.latency = new Histogram({
      name: 'nearcast_call_duration_seconds',
      help: 'The time from a whole request to its encoded answer. A stream counts as one call.',
      buckets: LATENCY_BUCKETS_SECONDS,
      ...shared,
    });
    const items: Counter = new Counter({
      name: 'nearcast_stream_items_total',
      help: 'Items of streams that have been answered.',
      ...shared,
      collect: () => {
        for (const [method, tally] of this.itemTallies) {
          for (const [code, count] of tally.entries()) {
            if (count > 0) items.inc({ method, code: Status[code]! }, count);
          }
          tally.fill(0);
        }
      },
    });
  }

  /** Rejects only with a StatusError. */
  async run<T>(method: string, work: () => Promise<T>): Promise<T> {
    const startedMs = performance.now();
    let code = Status.OK;
    try {
      return await work();
    } catch (thrown) {
      const error = toStatusError(thrown);
      code = error.code;
      this.logFault(method, error);
      throw error;
    } finally {
      const labels = { method, code: Status[code] };
      this.calls.inc(labels);
      this.latency.observe(labels, (performance.now() - startedMs) / 1000);
    }
  }

  /** Counts a call that was turned away on its headers. */
  refused(method: string, thrown: unknown): StatusError {
    const error = toStatusError(thrown);
    this.calls.inc({ method, code: Status[error.code] });
    this.logFault(method, error);
    return error;
  }

  /** Returns what counts a method's stream items. Labels are looked up at a scrape, not for each item. */
  itemRecorder(method: string): (error: StatusError | undefined) => void {
    const tally = this.itemTallies.get(method) ?? new Float64Array(STATUS_CODES);
    this.itemTallies.set(method, tally);
    return (error) => {
      tally[error?.code ?? Status.OK]!++;
      if (error !== undefined) this.logFault(method, error);
    };
  }

  private logFault(method: string, error: StatusError): void {
    if (error.code === Status.INTERNAL)
      this.logger.error({ method, err: error.cause ?? error }, 'a call failed');
  }
}
