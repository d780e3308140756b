import type { Range, Reader, Row } from './rows';

/** Every key that starts with `prefix`. The empty prefix covers all encoded keys. */
export function prefixRange(prefix: Buffer): Range {
  const last = prefix.findLastIndex((byte) => byte !== 0xff);
  if (last < 0) return { gte: prefix, lt: Buffer.alloc(prefix.length + 1, 0xff) };
  const lt = Buffer.from(prefix.subarray(0, last + 1));
  lt[last] = prefix[last]! + 1;
  return { gte: prefix, lt };
}

/** The part of `range` that sorts after `key`. */
export function rangeAfter(range: Range, key: Buffer): Range {
  if (key.compare(range.gte) < 0) return range;
  return { gte: Buffer.concat([key, Buffer.of(0)]), lt: range.lt };
}

/** All of a range. Each page is read when it is asked for, so only a Snapshot gives one consistent view. */
export async function* pages(
  reader: Reader,
  range: Range,
  limit: { rows: number; bytes?: number },
): AsyncIterable<Row[]> {
  for (let rest = range; ;) {
    const page = await reader.scan(rest, limit);
    const last = page.at(-1);
    if (last === undefined) return;
    rest = rangeAfter(rest, last.key);
    yield page;
  }
}
