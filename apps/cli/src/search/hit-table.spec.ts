import fc from 'fast-check';
import stringWidth from 'string-width';
import { describeHits } from './hit-table';

const stats = { shards_queried: 1, shards_total: 4, partial: false };

it('shows a title first, and cuts what does not fit', () => {
  const payload = { text: 'The moon\n pulls the sea twice a day', year: 2020, title: 'Tides' };
  expect(
    describeHits({ hits: [{ id: 'a', tenant: '', score: 0.5, distance: 1, payload }], stats }, 60),
  ).toEqual([
    '#  ID  SCORE   DISTANCE  PAYLOAD',
    '1  a   0.5000  1.000     Tides  year=2020  The moon pulls t…',
    '',
    '1 hit from 1 of 4 shards.',
  ]);
});

it('fits any hit into the terminal, without a character that it would act on', () => {
  const text = fc.string({
    unit: fc.constantFrom('a', ' ', '漢', '😀', '\x1b[2J', '\n', '\x9b', '\u202e'),
    size: 'medium',
  });
  const hit = fc.record({
    id: text,
    tenant: text,
    score: fc.double({ noNaN: true }),
    distance: fc.nat(),
    payload: fc.dictionary(text, text, { maxKeys: 2 }),
  });
  fc.assert(
    fc.property(fc.array(hit, { maxLength: 3 }), fc.integer({ min: 20, max: 120 }), (hits, columns) => {
      for (const line of describeHits({ hits, stats }, columns)) {
        expect(stringWidth(line)).toBeLessThanOrEqual(columns);
        expect(line).not.toMatch(/[\p{Cc}\u202e]/u);
      }
    }),
    { seed: 1, numRuns: 50 },
  );
});
