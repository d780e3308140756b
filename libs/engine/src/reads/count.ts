import type { Contents } from '../contents';
import type { Check } from '../context';
import { groupsOf, intersect, subtract, unite, type Bitmap } from '../filters/bitmap';
import { projectionOf } from '../filters/encoded';
import { checkPath, isScalar, valuesAt, type Scalar } from '../filters/paths';
import { readRows } from '../filters/rows';
import { runPaced, type Steps } from '../filters/steps';
import type { Filter, ValueCount } from '../types';

export type Readable = Pick<Contents, 'points' | 'attributes'>;

interface ValuesQuery {
  path: string;
  filter?: Filter;
  limit: number;
}

export async function countPoints(
  { points, attributes }: Readable,
  filter: Filter,
  check: Check,
): Promise<number> {
  return filter?.length ? (await attributes.matching(filter, check)).count : points.size;
}

/** A point counts once for each distinct scalar at the path. Undefined if there are more than `limit`. */
export async function countValues(
  contents: Readable,
  query: ValuesQuery,
  check: Check,
): Promise<ValueCount[] | undefined> {
  checkPath(query.path);
  return runPaced(tally(contents, query), check);
}

function* tally(
  { points, attributes }: Readable,
  { path, filter, limit }: ValuesQuery,
): Steps<ValueCount[] | undefined> {
  const counts = new Map<Scalar, number>();
  const add = (value: Scalar, count: number): boolean =>
    counts.set(value, (counts.get(value) ?? 0) + count).size <= limit;

  const { bits } = yield* attributes.match(filter);
  let unread: Bitmap = bits;
  // An index of instants no longer knows how they were written.
  const index = attributes.fieldIndexes.find(
    ({ definition }) => definition.path === path && definition.type !== 'datetime',
  );
  if (index) {
    const irregular = unite(unite(new Uint32Array(bits.length), index.mixed.bits), index.omitted.bits);
    unread = intersect(irregular, bits);
    yield* index.tally(subtract(bits.slice(), unread), add);
  }

  const parts = path.split('.');
  for (const { payloads } of readRows(points, groupsOf(unread), projectionOf([parts]))) {
    for (const payload of payloads) {
      const values = valuesAt(payload, parts).filter(isScalar);
      for (const value of values.length > 1 ? new Set(values) : values) if (!add(value, 1)) return undefined;
    }
    yield;
  }
  return counts.size > limit ? undefined : Array.from(counts, ([value, count]) => ({ value, count }));
}
