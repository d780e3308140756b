import type { Registry } from 'prom-client';
import { Status, statusOf } from '../status';
import { Distribution, exposeCounter, exposeHistogram, type Series } from './expose';

const BOUNDS_SECONDS = [
  0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60,
];

/** The calls of one method. It is found once, and kept by whatever serves or calls that method. */
export class MethodTally {
  private readonly byCode: (Distribution | undefined)[] = [];

  constructor(readonly method: string) {}

  /** Takes the call's start as `performance.now()`, and returns how many milliseconds it took. */
  ended(code: Status, startedMs: number): number {
    const tookMs = performance.now() - startedMs;
    (this.byCode[code] ??= new Distribution(BOUNDS_SECONDS)).observe(tookMs / 1000);
    return tookMs;
  }

  series(): Series<Distribution>[] {
    const { method } = this;
    return this.byCode.flatMap((seen, code) =>
      seen ? [[{ method, code: Status[statusOf(code)] }, seen]] : [],
    );
  }
}

/** Counts and times calls by method and code. */
export class CallTally {
  private readonly methods = new Map<string, MethodTally>();

  /** The name becomes a label, so it must be one that the code has, and not one that a caller sent. */
  of(method: string): MethodTally {
    let tally = this.methods.get(method);
    if (tally === undefined) this.methods.set(method, (tally = new MethodTally(method)));
    return tally;
  }

  /** As `nearcast_NOUNs_total` and `nearcast_NOUN_duration_seconds`. */
  expose(metrics: Registry, noun: string, subject: string): void {
    const series = (): Series<Distribution>[] =>
      [...this.methods.values()].flatMap((tally) => tally.series());
    exposeCounter(metrics, `nearcast_${noun}s_total`, `${subject}: how many have ended.`, () =>
      series().map(([labels, { count }]) => [labels, count]),
    );
    exposeHistogram(metrics, `nearcast_${noun}_duration_seconds`, `${subject}: how long they took.`, series);
  }
}

/** The calls between services that one process has seen. */
export interface NetworkCalls {
  /** From other processes, and from its own. */
  readonly served: CallTally;
  /** To other processes. */
  readonly sent: CallTally;
}
