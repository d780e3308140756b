import type { Lane } from '@nearcast/platform';

/** Above this, a request or its expected reply would delay the searches that share the query lane. */
const BULK_BYTES = 256 << 10;

export function laneFor(bytes: number): Lane {
  return bytes > BULK_BYTES ? 'bulk' : 'query';
}
