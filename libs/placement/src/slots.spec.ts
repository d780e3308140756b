import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { evenSlotMap, SLOT_COUNT, slotOf } from './slots';

/** The formula of docs/routing.md, in other arithmetic and with another CRC. */
function documentedSlot(collection: string, key: string) {
  let h = BigInt(crc32(Buffer.concat([Buffer.from(collection), Buffer.of(0), Buffer.from(key)])));
  h = BigInt.asUintN(32, (h ^ (h >> 16n)) * 0x85ebca6bn);
  h = BigInt.asUintN(32, (h ^ (h >> 13n)) * 0xc2b2ae35n);
  return Number((h ^ (h >> 16n)) % 16_384n);
}

describe('slotOf', () => {
  it('follows the documented formula', () => {
    expect(slotOf('docs', 'a')).toBe(799);
    const text = fc.string({ unit: 'binary' });
    fc.assert(
      fc.property(
        text,
        text,
        (collection, key) => slotOf(collection, key) === documentedSlot(collection, key),
      ),
      { seed: 1 },
    );
  });

  it.each([
    ['counters', (i: number) => String(i)],
    ['padded counters', (i: number) => `user-${String(i * 1024).padStart(12, '0')}`],
  ])('spreads %s as chance would', (_, keyOf) => {
    const perSlot = 8;
    const counts = new Uint32Array(SLOT_COUNT);
    for (let i = 0; i < perSlot * SLOT_COUNT; i++) counts[slotOf('docs', keyOf(i))]!++;
    const chiSquared = counts.reduce((sum, count) => sum + (count - perSlot) ** 2 / perSlot, 0);
    expect(chiSquared).toBeLessThan(SLOT_COUNT + 4 * Math.sqrt(2 * SLOT_COUNT));
  });
});

describe('evenSlotMap', () => {
  it('gives every shard the same number of slots, to within one', () => {
    fc.assert(
      fc.property(fc.uniqueArray(fc.nat(1000), { minLength: 1, maxLength: 40 }), (shards) => {
        const map = evenSlotMap(shards);
        const counts = shards.map((shard) => map.filter((owner) => owner === shard).length);
        expect(counts.reduce((a, b) => a + b)).toBe(SLOT_COUNT);
        expect(Math.max(...counts) - Math.min(...counts)).toBeLessThanOrEqual(1);
      }),
      { seed: 1, numRuns: 20 },
    );
  });

  it('refuses an empty list', () => {
    expect(() => evenSlotMap([])).toThrow('1 to 16384 shards');
  });
});
