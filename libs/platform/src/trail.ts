/**
 * A tenant's trail is a bounded list of notes on its changes. Each entry is stored as a point, so that it is replicated,
 * moved, backed up and deleted with the tenant. No index, count or quota sees it, and no client can name it.
 */
import { LIMITS } from './limits';

/** The last id that a client can give. Those of the trail extend it, so they are too long for one and sort after all. */
export const TRAIL_ID_PREFIX = '\u{10ffff}'.repeat(LIMITS.idBytes / 4);
/** A version and a number that steers the entry to a slot. */
const SUFFIX = /^[0-9a-f]{14}\.\d{1,9}$/;

/** How many of a tenant's entries a shard keeps at least. */
export const TRAIL_ENTRIES = 1000;

/** Ids sort as their versions do. */
export function trailId(version: number, attempt: number): string {
  return `${TRAIL_ID_PREFIX}${version.toString(16).padStart(14, '0')}.${attempt}`;
}

export function isTrailId(id: string): boolean {
  const { length } = TRAIL_ID_PREFIX;
  return id.length > length && id.startsWith(TRAIL_ID_PREFIX) && SUFFIX.test(id.slice(length));
}

/** How many of some rows are points to a client. */
export function countWithoutTrail(rows: readonly { id: string }[]): number {
  return rows.reduce((count, { id }) => count + Number(!isTrailId(id)), 0);
}
