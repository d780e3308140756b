import fc from 'fast-check';
import { seededRandom } from '../random';
import { evenSlotMap, SLOT_COUNT } from '../slots';
import type { SlotInput, SlotStep } from './model';
import { planSlots, slotsNeedReview } from './plan-slots';

const MIB = 2 ** 20;

const range = (length: number) => Array.from({ length }, (_, at) => at);
const SLOTS = range(SLOT_COUNT);
const bySlot = (valueOf: (slot: number) => number) => SLOTS.map(valueOf);

function cluster(from: number, to: number, figures: Partial<SlotInput> = {}): SlotInput {
  return {
    slotOwners: evenSlotMap(range(from)),
    shards: range(Math.max(from, to)).map((id) => ({ id, retiring: id >= to })),
    slotBytes: bySlot(() => MIB),
    slotQueriesPerSecond: bySlot(() => 0),
    ...figures,
  };
}

function applied(input: SlotInput, steps: SlotStep[]): SlotInput {
  const slotOwners = Uint32Array.from(input.slotOwners);
  for (const { from, to, slots } of steps) {
    if (slots.some((slot) => slotOwners[slot] !== from))
      throw new Error(`shard ${from} lacks a slot that it gives`);
    for (const slot of slots) slotOwners[slot] = to;
  }
  return { ...input, slotOwners, evening: [] };
}
const settled = (input: SlotInput) => applied(input, planSlots(input).steps);

function totals({ slotOwners, shards }: SlotInput, amounts: ArrayLike<number>): number[] {
  const sums = shards.map(() => 0);
  for (let slot = 0; slot < SLOT_COUNT; slot++) sums[slotOwners[slot]!]! += amounts[slot]!;
  return sums;
}
function unevenness(sums: number[]): number {
  const mean = sums.reduce((sum, each) => sum + each) / sums.length;
  return Math.max(...sums.map((each) => Math.abs(each / mean - 1)));
}
function needsReview(input: SlotInput): boolean {
  const [bytes, queries] = [totals(input, input.slotBytes), totals(input, input.slotQueriesPerSecond)];
  return slotsNeedReview(
    input,
    new Map(bytes.map((size, id) => [id, { bytes: size, queriesPerSecond: queries[id]! }])),
  );
}
const runsOf = ({ slotOwners }: SlotInput) =>
  SLOTS.filter((slot) => slotOwners[slot] !== slotOwners[slot - 1]).length;

/** An even layer, and tenants whose amounts fall as 1 / rank. */
const amounts = (unit: number) =>
  fc
    .tuple(fc.constantFrom(0, 0.01, 1), fc.constantFrom(0, 2, 30, 1000), fc.integer())
    .map(([layer, count, seed]) => {
      const random = seededRandom(seed);
      const values = bySlot(() => (layer * unit) / SLOT_COUNT);
      for (const rank of range(count)) values[Math.floor(random() * SLOT_COUNT)]! += unit / (rank + 1);
      return values;
    });
const shardCount = fc.integer({ min: 1, max: 12 });
const clusters = fc
  .tuple(shardCount, shardCount, amounts(1e10), amounts(2000))
  .map(([from, to, slotBytes, slotQueriesPerSecond]) =>
    cluster(from, to, { slotBytes, slotQueriesPerSecond }),
  );
const RUNS = { seed: 1, numRuns: 6, endOnFailure: true };

describe('any plan for slots', () => {
  it('empties retiring shards, is announced by the totals, and leaves nothing to plan', () => {
    fc.assert(
      fc.property(clusters, (input) => {
        const { steps, evening } = planSlots(input);
        const end = applied(input, steps);
        expect(
          input.shards.filter(({ retiring, id }) => retiring && Array.from(end.slotOwners).includes(id)),
        ).toEqual([]);
        expect(steps.length === 0 || needsReview(input)).toBe(true);
        expect(planSlots({ ...end, evening, shards: end.shards.toReversed() }).steps).toEqual([]);
      }),
      RUNS,
    );
  });

  it('moves nothing for noise in the load of a cluster that it has evened', () => {
    fc.assert(
      fc.property(clusters, fc.integer(), (input, seed) => {
        const random = seededRandom(seed);
        const even = settled({ ...input, evening: input.shards.map(({ id }) => id) });
        const slotQueriesPerSecond = bySlot(
          (slot) => input.slotQueriesPerSecond[slot]! * (0.95 + 0.1 * random()),
        );
        expect(planSlots({ ...even, slotQueriesPerSecond }).steps).toEqual([]);
      }),
      RUNS,
    );
  });
});

describe('slots', () => {
  it.each([
    [4, 8, MIB, 8],
    [4, 8, 0, 8],
    [4, 5, MIB, 8],
    [8, 4, MIB, 8],
    [5, 3, MIB, 8],
    [100, 101, MIB, 121],
  ])('go from %d shards to %d evenly and in few runs', (from, to, bytes, mostRuns) => {
    const end = settled(cluster(from, to, { slotBytes: bySlot(() => bytes) }));
    expect(
      unevenness(
        totals(
          end,
          bySlot(() => 1),
        ).slice(0, to),
      ),
    ).toBeLessThan(0.06);
    expect(runsOf(end)).toBeLessThanOrEqual(mostRuns);
    expect(needsReview(end)).toBe(false);
  });

  it('start to move beyond a tenth, and go on to well within it', () => {
    const skewed = (factor: number) =>
      cluster(4, 4, { slotBytes: bySlot((slot) => MIB * (slot < 4096 ? factor : 1)) });
    expect([planSlots(skewed(1.12)).steps, needsReview(skewed(1.12))]).toEqual([[], false]);
    const input = skewed(1.16);
    expect(unevenness(totals(settled(input), input.slotBytes))).toBeLessThanOrEqual(0.05);
  });

  it('spread hot tenants, and move little else', () => {
    const input = cluster(4, 4, {
      slotQueriesPerSecond: bySlot((slot) => (slot < 4000 && slot % 100 === 0 ? 50 : 0)),
    });
    const { steps } = planSlots(input);
    expect(unevenness(totals(applied(input, steps), input.slotQueriesPerSecond))).toBeLessThanOrEqual(0.125);
    expect(steps.flatMap(({ slots }) => slots).length).toBeLessThanOrEqual(30);
    expect(new Set(steps.map(({ reason }) => reason))).toEqual(new Set(['load']));
  });

  it.each([
    ['one hot tenant', (slot: number) => (slot === 5 ? 5000 : 0)],
    ['a trickle of queries', (slot: number) => (slot < 6 ? 1 : 0)],
  ])('stay for %s', (_, rateOf) => {
    expect(planSlots(cluster(4, 4, { slotQueriesPerSecond: bySlot(rateOf) })).steps).toEqual([]);
  });

  it.each(['slotBytes', 'slotQueriesPerSecond'])('part two giants of %s', (figure) => {
    const end = settled(cluster(40, 40, { [figure]: bySlot((slot) => (slot < 2 ? 1e12 : 0)) }));
    expect(end.slotOwners[0]).not.toBe(end.slotOwners[1]);
  });

  it('do not leave a shard that one tenant fills, if they are empty', () => {
    const slotBytes = bySlot((slot) => (slot % 4096 === 0 ? (slot === 0 ? 2e10 : 1e10) : 0));
    expect(planSlots(cluster(4, 4, { slotBytes })).steps).toEqual([]);
  });

  it('stay when every shard is retiring', () => {
    expect(planSlots(cluster(2, 0))).toMatchObject({
      steps: [],
      obstacles: [expect.stringContaining('no shard')],
    });
  });
});
