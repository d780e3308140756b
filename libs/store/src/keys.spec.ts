import fc from 'fast-check';
import { decodeKey, encodeKey, prefixRange } from './index';

type Part = number | string;

const part = fc.oneof(
  fc.maxSafeNat(),
  fc.constantFrom(0, 1, 255, 256, 65535, 65536, 2 ** 32, 2 ** 53),
  fc.string({ unit: fc.constantFrom('\0', '\x01', 'a', 'ÿ', '\uffff', '😀'), maxLength: 3 }),
  fc.string({ unit: 'binary' }),
);
const tuple = fc.array(part, { maxLength: 3 });
const seeded = { seed: 1, numRuns: 2000 };

function comparePart(a: Part, b: Part): number {
  if (typeof a === 'number') return typeof b === 'number' ? Math.sign(a - b) : -1;
  return typeof b === 'number' ? 1 : Buffer.from(a).compare(Buffer.from(b));
}

describe('keys', () => {
  it('decode to the parts that were encoded', () => {
    fc.assert(
      fc.property(tuple, (parts) => {
        expect(decodeKey(encodeKey(...parts))).toEqual(parts);
      }),
      seeded,
    );
    expect(decodeKey(encodeKey('é'.repeat(5000)))).toEqual(['é'.repeat(5000)]);
  });

  it('sort as their parts do', () => {
    fc.assert(
      fc.property(tuple, tuple, (a, b) => {
        const orders = a.slice(0, b.length).map((value, i) => comparePart(value, b[i]!));
        const expected = orders.find((order) => order !== 0) ?? Math.sign(a.length - b.length);
        expect(encodeKey(...a).compare(encodeKey(...b))).toBe(expected);
      }),
      seeded,
    );
  });

  it('lie in the range of a prefix exactly when they start with its parts', () => {
    fc.assert(
      fc.property(part, part, tuple, (prefix, other, rest) => {
        const { gte, lt } = prefixRange(encodeKey(prefix));
        const inside = (key: Buffer) => key.compare(gte) >= 0 && key.compare(lt) < 0;
        expect(inside(encodeKey(prefix, ...rest))).toBe(true);
        expect(inside(encodeKey(other, ...rest))).toBe(other === prefix);
      }),
      seeded,
    );
  });

  it.each([-1, 0.5, NaN, 2 ** 54, 'a\ud800'])('refuse %p', (bad) => {
    expect(() => encodeKey(bad)).toThrow(RangeError);
  });

  it.each(['2061', '206100', '20610002', '1201', '05'])('refuse to decode %s', (hex) => {
    expect(() => decodeKey(Buffer.from(hex, 'hex'))).toThrow('not an encoded tuple');
  });
});
