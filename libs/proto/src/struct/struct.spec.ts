import { fromBinary, fromJson, toBinary, toJson } from '@bufbuild/protobuf';
import { StructSchema } from '@bufbuild/protobuf/wkt';
import fc from 'fast-check';
import { DecodeError } from '../codec';
import { checkStruct } from './check';
import { decodeStruct } from './decode';
import { encodeStruct } from './encode';
import type { JsonObject, JsonValue } from './format';

const SETTINGS = { seed: 1, numRuns: 300 };

/** The reference library cannot hold the key `__proto__`, which has a test of its own. */
const objects = fc
  .dictionary(fc.string({ unit: 'binary' }), fc.jsonValue({ stringUnit: 'binary', maxDepth: 4 }))
  .map((object) => JSON.stringify(object))
  .filter((text) => !text.includes('__proto__') && !text.includes('\ufeff'))
  .map((text) => JSON.parse(text) as JsonObject);

function nested(levels: number, wrap: (inner: JsonValue) => JsonValue): JsonObject {
  let value: JsonValue = 1;
  for (let level = 1; level < levels; level++) value = wrap(value);
  return { a: value };
}

describe('the Struct codec', () => {
  it('writes what another protobuf library reads, and reads what it writes', () => {
    fc.assert(
      fc.property(objects, (object) => {
        expect(toJson(StructSchema, fromBinary(StructSchema, encodeStruct(object)))).toEqual(object);
        const theirs = toBinary(StructSchema, fromJson(StructSchema, object));
        expect(checkStruct(theirs, 32)).toBeUndefined();
        expect(decodeStruct(theirs)).toEqual(object);
      }),
      SETTINGS,
    );
  });

  it('gives equal objects equal bytes, whatever the order of their keys', () => {
    expect(encodeStruct({ b: { y: 1, x: 2 }, a: [] })).toEqual(encodeStruct({ a: [], b: { x: 2, y: 1 } }));
  });

  it('keeps keys that mean something to JavaScript as plain data', () => {
    const text = '{"":-1,"__proto__":{"polluted":true},"constructor":"\ufeffx"}';
    const decoded = decodeStruct(encodeStruct(JSON.parse(text) as JsonObject));
    expect(JSON.stringify(decoded)).toBe(text);
    expect(Object.getPrototypeOf(decoded)).toBe(Object.prototype);
  });

  it('throws DecodeError for bytes that are cut short', () => {
    expect(() => decodeStruct(encodeStruct({ a: 'text' }).subarray(0, -1))).toThrow(DecodeError);
  });
});

describe('checkStruct', () => {
  it.each([
    ['objects', (inner: JsonValue) => ({ inner })],
    ['lists', (inner: JsonValue) => [inner]],
  ])('counts levels of %s', (_, wrap) => {
    expect(checkStruct(encodeStruct(nested(32, wrap)), 32)).toBeUndefined();
    expect(checkStruct(encodeStruct(nested(33, wrap)), 32)).toMatch(/deeper than the limit of 32/);
  });

  it('refuses the numbers that JSON lacks, and no others', () => {
    for (const a of [NaN, Infinity, -Infinity]) expect(checkStruct(encodeStruct({ a }), 32)).toMatch(/NaN/);
    expect(checkStruct(encodeStruct({ a: [Number.MAX_VALUE, -Number.MAX_VALUE] }), 32)).toBeUndefined();
  });

  it.each([
    ['an entry without a value', '0a030a0161', /no kind/],
    ['a value without a kind', '0a050a01611200', /no kind/],
    ['a key that is not UTF-8', '0a070a01ff12020800', /UTF-8/],
    ['an encoded surrogate', '0a0a0a016112051a03eda080', /UTF-8/],
    ['a value with two kinds', '0a090a0161120408002001', /well-formed/],
    ['an unknown field', '1001', /well-formed/],
  ])('refuses %s', (_, hex, problem) => {
    expect(checkStruct(Buffer.from(hex, 'hex'), 32)).toMatch(problem);
  });

  it('accepts damaged bytes only if both libraries still read them alike', () => {
    fc.assert(
      fc.property(objects, fc.nat(), fc.nat(255), (object, position, byte) => {
        const bytes = Buffer.from(encodeStruct(object));
        if (bytes.length > 0) bytes[position % bytes.length] = byte;
        if (checkStruct(bytes, 32) !== undefined) return;
        expect(decodeStruct(bytes)).toEqual(toJson(StructSchema, fromBinary(StructSchema, bytes)));
      }),
      { ...SETTINGS, numRuns: 1000 },
    );
  });
});
