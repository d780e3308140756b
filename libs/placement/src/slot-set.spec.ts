import fc from 'fast-check';
import { SlotSet } from './slot-set';
import { SLOT_COUNT } from './slots';

const slots = fc.uniqueArray(fc.oneof(fc.nat(12), fc.integer({ min: SLOT_COUNT - 4, max: SLOT_COUNT - 1 })));
const sorted = (some: number[]) => [...new Set(some)].sort((a, b) => a - b);

it('combines sets of slots as lists do, and gives equal sets one form', () => {
  fc.assert(
    fc.property(slots, slots, (a, b) => {
      const [left, right] = [SlotSet.of(a), SlotSet.of(b)];
      const cases: [SlotSet, number[]][] = [
        [left.union(right), [...a, ...b]],
        [left.intersect(right), a.filter((slot) => b.includes(slot))],
        [left.minus(right), a.filter((slot) => !b.includes(slot))],
      ];
      for (const [set, members] of cases) {
        expect([...set]).toEqual(sorted(members));
        expect(set.size).toBe(sorted(members).length);
        expect(set.bounds).toEqual(SlotSet.of(members).bounds);
        expect(set.digest === left.digest).toBe(sorted(members).join() === sorted(a).join());
      }
    }),
    { seed: 1, numRuns: 50 },
  );
});
