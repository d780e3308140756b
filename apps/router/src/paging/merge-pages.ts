import { compareIds } from '@nearcast/engine';
import { LIMITS } from '@nearcast/platform';
import { checkRange } from '../validation/fields';

const DEFAULT_LIMIT = 100;

/** Items are ordered by the bytes of `key`, which may be empty, and then by those of `name`. */
export interface Position {
  key: Uint8Array;
  name: string;
}

export interface PageItem<Value> extends Position {
  value: Value;
  bytes: number;
}

export interface Page<Value> {
  items: PageItem<Value>[];
  more: boolean;
}

export function parseLimit(limit = DEFAULT_LIMIT): number {
  checkRange('limit', limit, 1, LIMITS.results);
  return limit;
}

function comparePositions(a: Position, b: Position): number {
  return (a.key === b.key ? 0 : Buffer.compare(a.key, b.key)) || compareIds(a.name, b.name);
}

/**
 * Merges one page of each shard. A shard with `more` may hold anything after its last item, so the merged page
 * ends there at the latest. It has at least one item if any shard sent one.
 */
export function mergePages<Value>(
  pages: readonly Page<Value>[],
  limit: number,
  maxBytes = LIMITS.replyBytes / 2,
): Page<Value> {
  const horizons = new Set<PageItem<Value>>();
  for (const page of pages) {
    if (!page.more) continue;
    const last = page.items.at(-1);
    if (last === undefined) throw new Error('a shard has more items, but sent none');
    horizons.add(last);
  }
  const all = pages.flatMap((page) => page.items).sort(comparePositions);
  const items: PageItem<Value>[] = [];
  let bytes = 0;
  for (const item of all) {
    bytes += item.bytes;
    if (items.length > 0 && bytes > maxBytes) break;
    items.push(item);
    if (items.length === limit || horizons.has(item)) break;
  }
  return { items, more: horizons.size > 0 || items.length < all.length };
}

/**
 * How many items to ask a shard for that owns `share` of the slots. Ids and tenants are spread by a hash, which
 * neither a filter nor an order knows of, so a shard's share of a page is nearly binomial; six standard
 * deviations above the mean fill the page without fetching it from every shard.
 */
export function shareOfPage(limit: number, share: number): number {
  const mean = limit * share;
  return Math.min(limit, Math.ceil(mean + 6 * Math.sqrt(mean) + 16));
}
