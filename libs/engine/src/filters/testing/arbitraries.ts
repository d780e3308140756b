import type { JsonObject, JsonValue } from '@nearcast/proto';
import fc from 'fast-check';

// Few keys and few values, so that filters and payloads often meet.
const key = fc.constantFrom('a', 'b', 'c');
const ordered = fc.constantFrom<JsonValue>(-1.5, 0, 1, 2, 3, '', '1', 'x', 'xy', 'y', true, false);
const scalar = fc.oneof({ arbitrary: ordered, weight: 8 }, fc.constant(null));

export interface Dialect {
  /** Whether to have arrays in arrays, numeric keys and path parts, and equality with objects and arrays. */
  isWild: boolean;
}

function objectOf<Value extends JsonValue>(
  keys: fc.Arbitrary<string>,
  value: fc.Arbitrary<Value>,
  minKeys = 0,
) {
  return fc
    .array(fc.tuple(keys, value), { minLength: minKeys, maxLength: 3 })
    .map((entries): JsonObject => Object.fromEntries(entries));
}

function valueOf(depth: number, dialect: Dialect, mayBeArray = true): fc.Arbitrary<JsonValue> {
  if (depth === 0) return scalar;
  const keys = dialect.isWild ? fc.oneof({ arbitrary: key, weight: 6 }, fc.constant('0')) : key;
  const object = objectOf(keys, valueOf(depth - 1, dialect));
  if (!mayBeArray) return fc.oneof(scalar, object);
  return fc.oneof(scalar, object, fc.array(valueOf(depth - 1, dialect, dialect.isWild), { maxLength: 3 }));
}

export function payloads(dialect: Dialect): fc.Arbitrary<JsonObject> {
  return objectOf(key, valueOf(3, dialect), 1);
}

export const PATHS = ['a', 'b', 'a.a', 'a.b', 'b.c', 'a.b.c'];
export const WILD_PATHS = [...PATHS, 'a.0', 'a.1.b', 'b.0.0'];

function operatorsOf(depth: number, dialect: Dialect): fc.Arbitrary<JsonObject> {
  const operand = fc.oneof({ arbitrary: scalar, weight: 4 }, valueOf(1, dialect));
  const entry = (names: string[], value: fc.Arbitrary<JsonValue>) =>
    fc.tuple(fc.constantFrom(...names), value);
  const entries = [
    entry(['$eq', '$ne'], operand),
    entry(['$gt', '$gte', '$lt', '$lte'], ordered),
    entry(['$gt', '$gte', '$lt', '$lte'], dialect.isWild ? scalar : ordered),
    entry(['$in', '$nin'], fc.array(operand, { maxLength: 3 })),
    entry(['$all'], fc.array(scalar, { maxLength: 2 })),
    entry(['$exists'], fc.boolean()),
    entry(['$size'], fc.nat(3)),
  ];
  if (depth > 0) {
    const inner = operatorsOf(depth - 1, dialect);
    entries.push(entry(['$not'], inner), entry(['$elemMatch'], fc.oneof(inner, filters(dialect, depth - 1))));
  }
  const one = fc.oneof(...entries);
  return fc.oneof(fc.tuple(one), fc.tuple(one), fc.tuple(one, one)).map((pairs) => Object.fromEntries(pairs));
}

export function filters(dialect: Dialect, depth = 2): fc.Arbitrary<JsonObject> {
  const path = fc.constantFrom(...(dialect.isWild ? WILD_PATHS : PATHS));
  const field = fc.tuple(path, fc.oneof(scalar, { arbitrary: operatorsOf(depth, dialect), weight: 4 }));
  const logical = () =>
    fc.tuple(
      fc.constantFrom('$and', '$or', '$nor'),
      fc.array(filters(dialect, depth - 1), { minLength: 1, maxLength: 3 }),
    );
  const one: fc.Arbitrary<[string, JsonValue]> = depth > 0 ? fc.oneof(field, field, logical()) : field;
  return fc.oneof(fc.tuple(one), fc.tuple(one), fc.tuple(one, one)).map((pairs) => Object.fromEntries(pairs));
}
