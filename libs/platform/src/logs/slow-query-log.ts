import type { Call } from '../call';
import type { Logger } from '../logger';
import { type Component, exposeCounter } from '../metrics/expose';
import type { Runtime } from '../runtime';
import { Status } from '../status';
import { LineAllowance } from './line-allowance';

/** A request may be slow and invalid too. */
const NAME_CHARACTERS = 256;

/** Names, sizes and settings. Never an id, a vector, a payload, a query's text or a part of a filter. */
export type QueryShape = Record<string, string | number | boolean | undefined>;

export interface SlowQuery {
  method: string;
  call: Call;
  /** An error's message may quote the request, so only its code is logged. */
  code: Status;
  tookMs: number;
}

export class SlowQueryLog {
  private readonly logger: Logger;
  private readonly allowance = new LineAllowance();
  private count = 0;

  constructor(
    private readonly component: Component,
    { logger, metrics }: Pick<Runtime, 'logger' | 'metrics'>,
    /** Callers compare with it first, so that a quick call allocates nothing. */
    readonly thresholdMs = Infinity,
  ) {
    this.logger = logger;
    const help = 'Queries that took --slow-query or longer, logged or not.';
    exposeCounter(metrics, 'nearcast_slow_queries_total', help, () => [[{ component }, this.count]]);
  }

  write({ method, call, code, tookMs }: SlowQuery, shapeOf: () => QueryShape): void {
    this.count++;
    const allowed = this.allowance.take();
    if (allowed === undefined) return;
    const query = Object.entries(shapeOf()).map(([name, value]): [string, unknown] => [
      name,
      typeof value === 'string' ? value.slice(0, NAME_CHARACTERS) || undefined : value,
    ]);
    const { component } = this;
    const outcome = { code: Status[code], tookMs: Math.round(tookMs * 10) / 10 };
    this.logger.warn(
      { requestId: call.id, component, method, ...outcome, ...Object.fromEntries(query), ...allowed },
      'slow query',
    );
  }
}
