import { checkText, Flaw, isTypedArray, shown, tagOf } from './flaw';
import type { JsonValue } from './values';

const MOST_LEVELS = 32;
/** From here on a number is written with an exponent, and nobody takes it for exact. */
const EXPONENT_FROM = 1e21;

/**
 * A copy of a value that the server will give back as it is.
 * @param field The name of the field that holds it. In a `filter`, a condition that is `undefined` is refused, since
 * leaving it out would match more. In `params`, which never come back, a typed array stands for its numbers.
 */
export function exactJson(value: unknown, field: string, level = 1): JsonValue {
  if (typeof value === 'string') return checkText(value);
  if (typeof value === 'number') return exactNumber(value);
  if (typeof value === 'boolean' || value === null) return value;
  if (typeof value === 'bigint') throw new Flaw('is a BigInt, which JSON cannot hold; send it as a string');
  const tag = tagOf(value);
  if (tag === 'Date') {
    if (Number.isNaN((value as Date).getTime())) throw new Flaw('is an invalid Date');
    return (value as Date).toISOString();
  }
  const isList = tag === 'Array' || (field === 'params' && isTypedArray(value));
  if (!isList && tag !== 'Object') throw new Flaw(`is ${shown(value)}, which JSON cannot hold`);
  if (level > MOST_LEVELS)
    throw new Flaw(`is nested deeper than the limit of ${MOST_LEVELS} levels, or contains itself`);
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON === 'function' && !isTypedArray(value))
    return exactJson(toJSON.call(value), field, level + 1);

  const member = (item: unknown, key: string | number): JsonValue => {
    try {
      if (typeof key === 'string') checkText(key);
      return exactJson(item, field, level + 1);
    } catch (error) {
      throw Flaw.within(error, key);
    }
  };
  if (isList) return Array.from(value as ArrayLike<unknown>, member);
  const entries = Object.entries(value as object).filter(
    ([, item]) => field === 'filter' || item !== undefined,
  );
  return Object.fromEntries(entries.map(([key, item]) => [key, member(item, key)]));
}

function exactNumber(value: number): number {
  if (!Number.isFinite(value)) throw new Flaw(`is ${value}, which JSON cannot hold`);
  const size = Math.abs(value);
  if (size > 2 ** 53 && size < EXPONENT_FROM)
    throw new Flaw(`is ${value}, an integer beyond 2^53 that a double would round; send it as a string`);
  return value;
}
