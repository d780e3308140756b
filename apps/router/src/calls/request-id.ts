import { randomUUID } from 'node:crypto';

export const REQUEST_ID_HEADER = 'x-request-id';

/** Enough for UUIDs, trace ids and Base64, and harmless in a header or a log. */
const SANE = /^[\w.:/+=-]{1,128}$/;

/** The client's own if it is sane. Ours are random, since a counter would tell one tenant of the others' calls. */
export function requestIdFrom(offered: unknown): string {
  return typeof offered === 'string' && SANE.test(offered) ? offered : randomUUID();
}
