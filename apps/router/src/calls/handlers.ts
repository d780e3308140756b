import type { Call, StatusError } from '@nearcast/platform';
import type { Caller } from '../access/caller';

/** A controller's method, behind whatever NestJS puts in front of it. */
export type Handler = (request: unknown, call: Call, caller: Caller) => Promise<unknown>;

/** One request of a stream. */
export interface Item<Request, Result> {
  readonly request: Request;
  readonly timeoutMs: number | undefined;
  /** Only the first outcome counts. */
  settle(outcome: Result | StatusError): void;
}

/** What a controller returns for a stream: it serves that one stream's items. */
export interface ItemHandler<Request, Result> {
  /** The memory that the reply is expected to take. It counts against the stream's window. */
  replyBytes(request: Request): number;
  /** Takes the items of one event-loop turn, in the order sent, and settles each of them sooner or later. */
  accept(items: readonly Item<Request, Result>[], stream: Call): void;
}

/** Runs `work` under an item's own deadline, and rejects on time even if the work is slow to notice. */
export function underTimeout<T>(
  stream: Call,
  timeoutMs: number | undefined,
  work: (call: Call) => Promise<T>,
): Promise<T> {
  return timeoutMs === undefined ? work(stream) : stream.within(timeoutMs, (call) => call.race(work(call)));
}
