import { objectOf, withFixed } from '../calls/binder';
import type { Calls } from '../calls/calls';
import type { CallOptions } from '../calls/options';
import { InvalidArgumentError } from '../errors';
import type { QueryRequest, QueryResponse } from '../generated/messages';
import type { Message } from '../messages/schema';
import type { Payload } from '../messages/values';

/** The most time that a server gives a query. */
const LONGEST_QUERY_MS = 120_000;

export interface QueryOptions extends CallOptions, Omit<QueryRequest, 'query' | 'params' | 'timeoutMs'> {
  /** Ends the call with a DeadlineExceededError. It also takes the place of the server's 30 s, up to 120 s. */
  timeoutMs?: number | undefined;
}

/** `Fixed` names the options that the handle fills in. */
export type QueryMethod<Fixed extends string = never> = <Row extends object = Payload>(
  statement: string,
  params?: object,
  options?: Omit<QueryOptions, Fixed>,
) => Promise<QueryResponse<Row>>;

export function queryMethod<Fixed extends string = never>(
  calls: Calls,
  fixed: Record<Fixed, unknown>,
): QueryMethod<Fixed> {
  return async (query, params, options) => {
    const { signal, timeoutMs, ...fields } = objectOf('the options', (options ?? {}) as QueryOptions);
    for (const name of ['query', 'params']) {
      if (name in fields)
        throw new InvalidArgumentError(`${name} is an argument of query, and not an option`);
    }
    const request: Message = { ...withFixed(fields, fixed), query, params };
    if (timeoutMs !== undefined && timeoutMs > 0)
      request.timeoutMs = Math.min(Math.ceil(timeoutMs), LONGEST_QUERY_MS);
    return (await calls.call('QueryService.Query', request, { signal, timeoutMs })) as never;
  };
}
