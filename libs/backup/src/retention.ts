import type { BackupListing } from './listing';

/** Starts the name of every backup that a schedule makes, and of no other. */
export const SCHEDULED_PREFIX = 'scheduled-';

/**
 * The names to delete, oldest first, so that the newest `keep` complete backups remain, and never fewer than one.
 * An unfinished backup goes once a later one is complete. Any other is left for an operator, and does not count.
 * Pass only the backups that the schedule made.
 */
export function surplusBackups(
  listings: readonly Pick<BackupListing, 'name' | 'state' | 'createdAtMs'>[],
  keep: number,
): string[] {
  const byAge = listings.toSorted((a, b) => a.createdAtMs - b.createdAtMs || (a.name < b.name ? -1 : 1));
  const complete = byAge.filter(({ state }) => state === 'complete');
  const surplus = new Set(complete.slice(0, -Math.max(1, keep)));
  const newestMs = complete.at(-1)?.createdAtMs ?? -Infinity;
  return byAge
    .filter((each) => surplus.has(each) || (each.state === 'unfinished' && each.createdAtMs < newestMs))
    .map(({ name }) => name);
}
