import fc from 'fast-check';
import { type Repeat, RepeatFinder } from './repeats';

it('finds the same repeats as a search through all earlier rows, however often it spills', async () => {
  const key = fc.record({
    id: fc.constantFrom('a', 'b', 'é', 'a\tb\n', '"'),
    tenant: fc.constantFrom(undefined, 'a', 'b'),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(key, { maxLength: 30 }), fc.constantFrom(40, 1e6), async (keys, mostHeld) => {
      const rows = keys.map((each, at) => ({ ...each, place: String(at) }));
      const finder = new RepeatFinder(mostHeld);
      for (const row of rows) await finder.add(row);
      const found: Repeat[] = [];
      for await (const repeat of finder.repeats()) found.push(repeat);
      await finder.close();
      const expected = rows.flatMap((row, at) => {
        const earlier = rows
          .slice(0, at)
          .findLast(({ id, tenant }) => id === row.id && tenant === row.tenant);
        return earlier ? [{ ...row, earlier: earlier.place }] : [];
      });
      expect(found.sort((a, b) => Number(a.place) - Number(b.place))).toEqual(expected);
    }),
    { seed: 1, numRuns: 30 },
  );
});
