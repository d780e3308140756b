/** The settings that say how much a server takes on, and what counts as slow. */
import * as z from 'zod';
import { DURATION, integer, millisecondsOf, type Setting, SIZE } from './kinds';
import type { PartialValues } from './settings';

const SLOW_QUERY_MS = 1000;
const CALLS = integer(1, 1_000_000_000);

export const LOAD_SETTINGS = {
  keyRateLimit: {
    ...CALLS,
    description: 'The calls a second that a router takes with one key or token; by default, any number',
  },
  tenantRateLimit: {
    ...CALLS,
    description: 'The calls a second that a router takes for one tenant; by default, any number',
  },
  maxBytesInFlight: { ...SIZE, description: 'The requests that a process holds at once; it refuses more' },
  minFreeDisk: { ...SIZE, description: 'The free space on its disk below which a node refuses writes' },
  slowQuery: {
    ...DURATION,
    schema: z.string().transform(millisecondsOf).pipe(z.int().min(1)),
    expected: 'a time of at least 1ms, such as 250ms or 2s',
    description: 'A query that takes longer is logged',
  },
} satisfies Record<string, Setting>;

export const ROUTER_LOAD_DEFAULTS = {
  keyRateLimit: undefined,
  tenantRateLimit: undefined,
  maxBytesInFlight: undefined,
  slowQuery: SLOW_QUERY_MS,
};
export const NODE_LOAD_DEFAULTS = {
  maxBytesInFlight: undefined,
  minFreeDisk: undefined,
  slowQuery: SLOW_QUERY_MS,
};

type Options<Name extends string> = Record<Name, number | undefined>;

export function routerLoadOf(
  settings: PartialValues,
): Options<'keyRateLimit' | 'tenantRateLimit' | 'maxBytesInFlight' | 'slowQueryMs'> {
  const { keyRateLimit, tenantRateLimit, maxBytesInFlight, slowQuery } = settings;
  return { keyRateLimit, tenantRateLimit, maxBytesInFlight, slowQueryMs: slowQuery };
}

export function nodeLoadOf(
  settings: PartialValues,
): Options<'maxBytesInFlight' | 'minFreeDiskBytes' | 'slowQueryMs'> {
  const { maxBytesInFlight, minFreeDisk, slowQuery } = settings;
  return { maxBytesInFlight, minFreeDiskBytes: minFreeDisk, slowQueryMs: slowQuery };
}
