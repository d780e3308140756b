import { pointBytes } from '@nearcast/platform';
import { compareIds } from '@nearcast/engine';
import type { Point, ScrollResponse } from '@nearcast/proto/internal';

/**
 * Merges one page of each shard. A shard with `more` may hold any id after its last, so the merged page ends
 * there at the latest. It has at least one point if any shard sent one.
 */
export function mergePages(
  pages: readonly ScrollResponse[],
  limit: number,
  maxBytes: number,
): ScrollResponse {
  let horizon: string | undefined;
  for (const page of pages) {
    if (!page.more) continue;
    const last = page.points.at(-1);
    if (last === undefined) throw new Error('a shard has more points, but sent none');
    if (horizon === undefined || compareIds(last.id, horizon) < 0) horizon = last.id;
  }
  const all = pages.flatMap((page) => page.points).sort((a, b) => compareIds(a.id, b.id));
  const points: Point[] = [];
  let bytes = 0;
  for (const point of all) {
    bytes += pointBytes(point);
    if (points.length > 0 && bytes > maxBytes) break;
    points.push(point);
    if (points.length === limit || point.id === horizon) break;
  }
  return { points, more: horizon !== undefined || points.length < all.length, orderKeys: [] };
}

/**
 * How many points to ask each shard for. Ids are spread by hash, so a shard's share of a page is nearly
 * binomial; six standard deviations above the mean fill the page without fetching it from every shard.
 */
export function shareOfPage(limit: number, shardCount: number): number {
  const mean = limit / shardCount;
  return Math.min(limit, Math.ceil(mean + 6 * Math.sqrt(mean) + 16));
}
