import { compareIds } from '@nearcast/engine';
import { LIMITS, Status, StatusError } from '@nearcast/platform';
import { type CountValuesResponse, encodeValue } from '@nearcast/proto';
import type * as internal from '@nearcast/proto/internal';
import type { Steps } from '../calls/pacer';
import { quote } from '../validation/refusal';

type Scalar = string | number | boolean | null;

interface Counted {
  value: Scalar;
  count: number;
}

/** MongoDB's order of types, by `typeof`. */
const TYPES = ['object', 'number', 'string', 'boolean'];
/** The list of the best is cut back to the limit when it has this many more, which keeps each sort short. */
const SURPLUS = 1024;

/** Adds up what each shard counted. Shards send all their values, because a rare one may be frequent overall. */
export function* mergeValueCounts(
  path: string,
  answers: readonly internal.CountValuesResponse[],
  limit: number,
): Steps<CountValuesResponse> {
  const totals = new Map<string, number>();
  for (const { values, counts } of answers) {
    for (const [at, text] of values.entries()) {
      totals.set(text, (totals.get(text) ?? 0) + counts[at]!);
      yield;
    }
    if (totals.size > LIMITS.distinctValues) {
      throw new StatusError(
        Status.RESOURCE_EXHAUSTED,
        `path ${quote(path)} has more than the limit of ${LIMITS.distinctValues} distinct values; add a filter`,
      );
    }
  }
  let best: Counted[] = [];
  for (const [text, count] of totals) {
    best.push({ value: JSON.parse(text) as Scalar, count });
    if (best.length === limit + SURPLUS) best = mostFrequent(best, limit);
    yield;
  }
  const values = mostFrequent(best, limit).map(({ value, count }) => ({ value: encodeValue(value), count }));
  return { values, distinctCount: totals.size };
}

function mostFrequent(counted: Counted[], limit: number): Counted[] {
  return counted.sort((a, b) => b.count - a.count || compareValues(a.value, b.value)).slice(0, limit);
}

function compareValues(a: Scalar, b: Scalar): number {
  if (typeof a === 'string' && typeof b === 'string') return compareIds(a, b);
  return TYPES.indexOf(typeof a) - TYPES.indexOf(typeof b) || Number(a) - Number(b);
}
