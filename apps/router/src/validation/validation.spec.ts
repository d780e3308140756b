import { Call } from '@nearcast/platform';
import { encodeStruct, type JsonObject, NO_FLOATS } from '@nearcast/proto';
import fc from 'fast-check';
import { Pacer } from '../calls/pacer';
import { collectionSpec } from '../testing/specs';
import { parseFilter } from './filter';
import { parseSparse } from './sparse';
import { bitsOf, parseVector } from './vector';

it('packs and unpacks bits as their binary digits read, at any dimension', () => {
  const property = fc.property(fc.array(fc.nat(1), { minLength: 1, maxLength: 70 }), (values) => {
    const spec = collectionSpec(1, 'docs');
    spec.settings = { ...spec.settings, metric: 'hamming', dimension: values.length };
    const bytes = values.join('').match(/.{1,8}/g)!;
    const bits = Uint8Array.from(bytes, (digits) => parseInt(digits.padEnd(8, '0'), 2));
    expect([...parseVector({ vector: NO_FLOATS, bits }, spec)]).toEqual(values);
    expect(bitsOf(Float32Array.from(values), spec)).toEqual(bits);
  });
  fc.assert(property, { seed: 1 });
});

it('sorts a sparse vector by index, and keeps each value with its index', () => {
  const entry = fc.tuple(fc.nat(2 ** 32 - 1), fc.float({ noNaN: true, noDefaultInfinity: true }));
  const property = fc.property(fc.uniqueArray(entry, { selector: ([index]) => index }), (entries) => {
    const columns = (rows: typeof entries) => ({
      indices: rows.map(([index]) => index),
      values: Float32Array.from(rows, ([, value]) => value),
    });
    expect(parseSparse(new Map([['terms', columns(entries)]]))).toEqual([
      { name: 'terms', ...columns(entries.toSorted(([a], [b]) => a - b)) },
    ]);
  });
  fc.assert(property, { seed: 1 });
});

it.each<[JsonObject, boolean]>([
  [{}, true],
  [{ $and: [{}, { $and: [{}] }] }, true],
  [{ $or: [{ a: 1 }, {}] }, true],
  [{ $nor: [{ $nor: [{}] }] }, true],
  [{ $nor: [{ a: 1, $nor: [{}] }] }, true],
  [{ $nor: [{}] }, false],
  [{ $and: [{}, { a: 1 }] }, false],
  [{ $or: [{}], a: 1 }, false],
  [{ a: {} }, false],
])('knows whether %j leaves every point in: %s', async (filter, expected) => {
  const parsed = await new Pacer(new Call()).run(
    parseFilter(encodeStruct(filter), collectionSpec(1, 'docs')),
  );
  expect(parsed === undefined).toBe(expected);
});
