/** The settings that say how much a server takes on, and what counts as slow. */
import * as z from 'zod';
import { DURATION, integer, millisecondsOf, type Setting, SIZE } from './kinds';
import type { PartialValues } from './settings';

const SLOW_QUERY_MS = 1000;
const OPERATIONS = integer(1, 1_000_000_000);

export const LOAD_SETTINGS = {
  keyRateLimit: {
    ...OPERATIONS,
    description:
      'The searches and points a second that a router takes with one key or token; by default, any number',
  },
  tenantRateLimit: {
    ...OPERATIONS,
    description:
      'The searches and points a second that a router takes for one tenant; by default, any number',
  },
  memoryLimit: {
    ...SIZE,
    description:
      "The memory that it keeps under by refusing work; by default, the container's or the machine's",
  },
  maxBytesInFlight: {
    ...SIZE,
    description: 'The requests that a router works on at once; by default 1/32 of the memory limit',
  },
  minFreeDisk: {
    ...SIZE,
    description: 'The free space below which a node is read-only; by default 5% of its volume, up to 2GiB',
  },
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
  memoryLimit: undefined,
  maxBytesInFlight: undefined,
  slowQuery: SLOW_QUERY_MS,
};
export const NODE_LOAD_DEFAULTS = {
  memoryLimit: undefined,
  minFreeDisk: undefined,
  slowQuery: SLOW_QUERY_MS,
};

type Options<Name extends string> = Record<Name, number | undefined>;

export function routerLoadOf(
  settings: PartialValues,
): Options<'keyRateLimit' | 'tenantRateLimit' | 'memoryLimitBytes' | 'maxBytesInFlight' | 'slowQueryMs'> {
  const { keyRateLimit, tenantRateLimit, memoryLimit, maxBytesInFlight, slowQuery } = settings;
  return {
    keyRateLimit,
    tenantRateLimit,
    memoryLimitBytes: memoryLimit,
    maxBytesInFlight,
    slowQueryMs: slowQuery,
  };
}

export function nodeLoadOf(
  settings: PartialValues,
): Options<'memoryLimitBytes' | 'minFreeDiskBytes' | 'slowQueryMs'> {
  const { memoryLimit, minFreeDisk, slowQuery } = settings;
  return { memoryLimitBytes: memoryLimit, minFreeDiskBytes: minFreeDisk, slowQueryMs: slowQuery };
}
