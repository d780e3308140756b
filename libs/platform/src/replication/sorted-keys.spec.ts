import fc from 'fast-check';
import { SortedKeys } from './sorted-keys';

it('reads as a sorted list, between any additions', () => {
  const key = fc.string({ maxLength: 3 });
  const rounds = fc.array(fc.tuple(fc.array(key), key, key, fc.integer({ min: 1, max: 9 })), {
    minLength: 20,
  });
  const accepts = (text: string) => text.length !== 2;
  const property = fc.property(rounds, (steps) => {
    const [keys, model] = [new SortedKeys(), new Set<string>()];
    for (const [added, gte, lt, limit] of steps) {
      for (const text of added) if (model.size < model.add(text).size) keys.add(text);
      const expected = [...model].filter((text) => text >= gte && text < lt && accepts(text)).sort();
      expect(keys.first(gte, lt, limit, accepts)).toEqual(expected.slice(0, limit));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

it('looks at few keys for each read, however many it holds', () => {
  const keys = new SortedKeys();
  let looks = 0;
  for (let n = 0; n < 4096; n++) {
    keys.add(String(Math.imul(n, 0x9e3779b1) >>> 0));
    keys.first('', 'z', 1, () => ++looks > 0);
  }
  expect(looks).toBeLessThanOrEqual(4096 * 12);
});
