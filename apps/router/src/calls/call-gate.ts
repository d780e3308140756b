import {
  type Call,
  CallTally,
  LineAllowance,
  type Logger,
  type MethodTally,
  type QueryShape,
  type Runtime,
  SlowQueryLog,
  Status,
  type StatusError,
  toStatusError,
} from '@nearcast/platform';
import { Inject, Injectable } from '@nestjs/common';
import type { Caller } from '../access/caller';
import { muopdbShapeOf } from '../muopdb/query-shape';
import type { RouterOptions } from '../options';
import { OPTIONS, RUNTIME } from '../tokens';
import { shapeOf } from './query-shape';

/** The services whose slow calls are logged. The others, such as a backup or an optimization, are expected to take long. */
const SHAPES = new Map<string, (request: object) => QueryShape>([
  ['GraphService', shapeOf],
  ['IndexServer', muopdbShapeOf],
  ['MemoryService', shapeOf],
  ['PointService', shapeOf],
  ['QueryService', shapeOf],
]);

/** A call as the logs name it. */
export interface Visit {
  readonly call: Call;
  readonly caller: Caller;
  /** Set once it is decoded. A stream has none. */
  request?: unknown;
}

/** Takes the time at which the item was read, as `performance.now()`. */
export type ItemRecorder = (error: StatusError | undefined, request: unknown, startedMs: number) => void;

/** Every public call passes here, whatever carried it: it is measured, and logged if it was slow or we failed it. */
@Injectable()
export class CallGate {
  private readonly logger: Logger;
  private readonly calls = new CallTally();
  private readonly items = new CallTally();
  private readonly slowQueries: SlowQueryLog;
  /** Apart, so that an outage cannot crowd out the stack of a fault. */
  private readonly faultLines = new LineAllowance();
  private readonly outageLines = new LineAllowance();

  constructor(@Inject(RUNTIME) runtime: Runtime, @Inject(OPTIONS) { slowQueryMs }: RouterOptions) {
    this.logger = runtime.logger;
    this.slowQueries = new SlowQueryLog('router', runtime, slowQueryMs);
    this.calls.expose(runtime.metrics, 'call', 'Public calls, of which a stream is one');
    this.items.expose(runtime.metrics, 'stream_item', 'Items of public streams');
  }

  /** Found once for each method that is served. */
  tallyOf(method: string): MethodTally {
    return this.calls.of(method);
  }

  /** Rejects only with a StatusError. */
  async run<T>(tally: MethodTally, visit: Visit, work: () => Promise<T>): Promise<T> {
    const startedMs = performance.now();
    let error: StatusError | undefined;
    try {
      return await work();
    } catch (thrown) {
      throw (error = toStatusError(thrown));
    } finally {
      this.ended(tally, visit, error, visit.request, startedMs);
    }
  }

  /** Counts a call that was turned away before its request was read. */
  refused(method: string, thrown: unknown, requestId: string): StatusError {
    const error = toStatusError(thrown);
    this.calls.of(method).ended(error.code, performance.now());
    this.logFailure(method, error, requestId);
    return error;
  }

  /** Returns what counts the items of one stream. */
  itemRecorder(method: string, visit: Visit): ItemRecorder {
    const tally = this.items.of(method);
    return (error, request, startedMs) => this.ended(tally, visit, error, request, startedMs);
  }

  private ended(
    tally: MethodTally,
    visit: Visit,
    error: StatusError | undefined,
    request: unknown,
    startedMs: number,
  ): void {
    const code = error?.code ?? Status.OK;
    const tookMs = tally.ended(code, startedMs);
    const { method } = tally;
    if (error !== undefined) this.logFailure(method, error, visit.call.id);
    if (tookMs < this.slowQueries.thresholdMs || request === undefined) return;
    const describe = SHAPES.get(method.split('.')[0]!);
    if (describe === undefined) return;
    this.slowQueries.write({ method, call: visit.call, code, tookMs }, () => ({
      caller: visit.caller.name,
      ...describe(request as object),
    }));
  }

  /** A client's own mistakes are only counted. Their messages may quote its data. */
  private logFailure(method: string, error: StatusError, requestId: string | undefined): void {
    const isFault = error.code === Status.INTERNAL || error.code === Status.DATA_LOSS;
    if (!isFault && error.code !== Status.UNAVAILABLE) return;
    const allowed = (isFault ? this.faultLines : this.outageLines).take();
    if (allowed === undefined) return;
    const facts = { requestId, method, code: Status[error.code], ...allowed };
    if (isFault) this.logger.error({ ...facts, err: error.cause ?? error }, 'a call failed');
    else this.logger.warn({ ...facts, problem: error.message }, 'a call failed');
  }
}
