import fc from 'fast-check';
import { parseJsonObject } from './json-text';
import { doubleText, floatText } from '@nearcast/proto';

const FINITE = { noNaN: true, noDefaultInfinity: true };
const SETTINGS = { seed: 1, numRuns: 5000 };
const readBack = (text: string) => parseJsonObject(Buffer.from(`{"n":${text}}`)).n as number;

describe('numbers as JSON', () => {
  it('gives back every float32', () => {
    fc.assert(
      fc.property(fc.float(FINITE), (value) => Object.is(Math.fround(Number(floatText(value))), value)),
      SETTINGS,
    );
  });

  it('gives back a decimal of up to six digits as it was typed', () => {
    fc.assert(
      fc.property(
        fc.integer({ min: -999_999, max: 999_999 }),
        fc.integer({ min: -30, max: 25 }),
        (digits, power) => {
          const typed = Number(`${digits}e${power}`);
          return Number(floatText(Math.fround(typed))) === typed;
        },
      ),
      SETTINGS,
    );
  });

  it('writes every double so that REST takes it back', () => {
    fc.assert(
      fc.property(fc.double(FINITE), (value) => Object.is(readBack(doubleText(value)), value)),
      { ...SETTINGS, examples: [[1e20], [-0], [2 ** 53 + 2]] },
    );
  });
});
