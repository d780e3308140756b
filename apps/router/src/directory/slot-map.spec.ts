import { evenSlotMap, SlotSet } from '@nearcast/placement';
import type { SlotTransfer } from '@nearcast/proto/internal';
import fc from 'fast-check';
import { SlotMap } from './slot-map';

const SHARDS = [0, 1, 2];

it('ends with the true owners whatever the order of what it hears, and always deals each slot once', () => {
  const move = fc.record({ shard: fc.nat(2), slots: fc.uniqueArray(fc.nat(9), { minLength: 1 }) });
  fc.assert(
    fc.property(fc.array(move, { maxLength: 5 }), fc.infiniteStream(fc.nat()), (moves, dice) => {
      const truth = [...evenSlotMap(SHARDS)];
      let map = new SlotMap({ slotOwners: [...truth] });
      let lastHeard = 0;
      const news: (() => SlotMap)[] = [];
      for (const [nth, { shard, slots }] of moves.entries()) {
        for (const slot of slots) {
          truth[slot] = shard;
          const transfer: SlotTransfer = { move: nth + 1, shard, slots: SlotSet.of([slot]) };
          news.push(() => map.withTransfers([transfer]));
        }
        const base = { slotOwners: [...truth], lastSlotMove: nth + 1 };
        if (dice.next().value % 2 === 0) continue;
        news.push(() => (nth < lastHeard ? map : ((lastHeard = nth), map.withBase(base))));
      }
      while (news.length > 0) map = news.splice(dice.next().value % news.length, 1)[0]!();
      expect(map.owners.join()).toBe(truth.join());
      for (const shard of SHARDS)
        expect(map.slotsOf(shard).bounds).toEqual(SlotSet.where((slot) => truth[slot] === shard).bounds);
    }),
    { seed: 1, numRuns: 20 },
  );
});
