import type { StoredPoint } from '@nearcast/proto/internal';
import type { PointTable } from '../state/point-table';
import { digestOf } from '../state/tally';

/** A payload may be 1 MiB, so this bounds what is held before payloads are let go. */
const POINTS_A_READ = 256;

/** A point as it was before an entry, without its payload: a small request can name gigabytes of those. */
export interface Prior extends Omit<StoredPoint, 'payload'> {
  digest: number;
}

export function priorOf(tenant: string, id: string, stored: StoredPoint): Prior {
  const { version, vectorChecksum, placements } = stored;
  return { version, vectorChecksum, placements, digest: digestOf(tenant, id, stored) };
}

/** One for each id. `keepPayload` sees each payload, for a caller that needs some of them. */
export async function readPriors(
  table: PointTable,
  tenant: string,
  ids: readonly string[],
  keepPayload?: (position: number, payload: Uint8Array | undefined) => void,
): Promise<(Prior | undefined)[]> {
  const priors: (Prior | undefined)[] = [];
  while (priors.length < ids.length) {
    for (const stored of await table.stored(ids.slice(priors.length, priors.length + POINTS_A_READ))) {
      keepPayload?.(priors.length, stored?.payload);
      priors.push(stored && priorOf(tenant, ids[priors.length]!, stored));
    }
  }
  return priors;
}
