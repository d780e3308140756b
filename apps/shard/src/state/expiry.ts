/** Reads the indexes of expiries. Throughout, a time of 0 means never. */
import type { Keyspace } from '@nearcast/platform';
import type { PartTotals, Tally } from '@nearcast/proto/internal';
import { decodeKey, pages, type Range, type Reader } from '@nearcast/store';
import type { PointTable } from './point-table';
import { sizeWithoutTrail } from './tally';

const PAGE = { rows: 512 };

export interface Size {
  points: number;
  bytes: number;
}

export function isDue(expiryMs: number, timeMs: number): boolean {
  return expiryMs !== 0 && expiryMs <= timeMs;
}

export function earliest(aMs: number, bMs: number): number {
  return aMs === 0 || bMs === 0 ? aMs + bMs : Math.min(aMs, bMs);
}

/** No point of the collection expires before this. */
export function nextExpiryOf({ records, guests, tenantExpiryMs }: Tally): number {
  return earliest(earliest(records.nextExpiryMs, guests.nextExpiryMs), tenantExpiryMs);
}

/** The rows of an index by time that are due. Starting at the first spares LevelDB a walk over its tombstones. */
export function dueRange(index: Keyspace, firstMs: number, timeMs: number): Range {
  return { gte: index.key(firstMs), lt: index.key(timeMs + 1) };
}

/** The time of an index's first row from `fromMs` on. */
export async function firstTimeIn(reader: Reader, index: Keyspace, fromMs: number): Promise<number> {
  const [row] = await reader.scan({ gte: index.key(fromMs), lt: index.range().lt }, { rows: 1 });
  return row === undefined ? 0 : (decodeKey(row.key).at(-2) as number);
}

/**
 * The size of a table without its trail and the points that have expired. The totals must be of the same instant as
 * the table's reader. Those that wait to be reclaimed are counted one by one, but only until `isSmallEnough`.
 */
export async function liveSize(
  table: PointTable,
  totals: PartTotals,
  timeMs: number,
  isSmallEnough: (size: Size) => boolean = () => false,
): Promise<Size> {
  const size = sizeWithoutTrail(totals);
  if (!isDue(totals.nextExpiryMs, timeMs) || isSmallEnough(size)) return size;
  for await (const page of pages(table.reader, dueRange(table.expiries, totals.nextExpiryMs, timeMs), PAGE)) {
    size.points -= page.length;
    for (const { value } of page) size.bytes -= decodeKey(value)[0] as number;
    if (isSmallEnough(size)) break;
  }
  return size;
}
