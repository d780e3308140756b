import type { JsonValue } from '@nearcast/proto';
import fc from 'fast-check';
import { longInteger, parseJsonObject } from './json-text';

const parse = (text: string) => parseJsonObject(Buffer.from(text));

describe('parseJsonObject', () => {
  it('keeps the digits of exactly the integers that are not safe, and leaves strings alone', () => {
    const digits = fc.bigInt({ min: -(2n ** 55n), max: 2n ** 55n }).map(String);
    const awkward = fc
      .array(fc.oneof(fc.constantFrom('"', '\\', ' '), digits))
      .map((parts) => parts.join(''));
    fc.assert(
      fc.property(awkward, digits, (text, integer) => {
        const { list } = parse(
          `{"list":[${JSON.stringify(text)},${integer},${integer}.5,${integer}e0,0.${'1'.repeat(20)}]}`,
        );
        const [string, whole, ...others] = list as JsonValue[];
        expect(string).toBe(text);
        expect(others).toEqual([Number(`${integer}.5`), Number(integer), 1 / 9]);
        if (Number.isSafeInteger(Number(integer))) expect(whole).toBe(Number(integer));
        else expect(longInteger(whole!)).toBe(integer);
      }),
      { seed: 1, numRuns: 500 },
    );
  });

  it('skips a byte order mark before the body, but not one inside a string', () => {
    expect(parse('\ufeff{"a":"\ufeff"}')).toEqual({ a: '\ufeff' });
  });

  it('says what is wrong with a body', () => {
    expect(() => parse('{"a":')).toThrow('not valid JSON');
    expect(() => parse('[]')).toThrow('must be a JSON object');
    expect(() => parseJsonObject(Buffer.from('{"a":"\xff"}', 'latin1'))).toThrow('not valid UTF-8');
  });
});
