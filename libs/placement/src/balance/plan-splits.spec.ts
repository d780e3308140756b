import fc from 'fast-check';
import type { LoadedShard } from './model';
import { planSplits } from './plan-splits';

const LIMITS = { splitBytes: 1000, splitQueriesPerSecond: 100 };

const plan = (nodeCount: number, ...shards: Partial<LoadedShard>[]) =>
  planSplits({
    ...LIMITS,
    nodeCount,
    shards: shards.map((shard, id) => ({ id, bytes: 0, queriesPerSecond: 0, ...shard })),
  });

describe('a shard', () => {
  it('splits when it is too large, into as many as leave room to grow', () => {
    expect(plan(1, { bytes: 1000 }).steps).toEqual([]);
    expect(plan(1, { bytes: 950 }, { bytes: 1001 }).steps).toEqual([{ shard: 1, reason: 'size' }]);
    expect(plan(1, { bytes: 4000 }).steps).toHaveLength(4);
  });

  it('splits when it is too hot, but only while there is a node for the new one', () => {
    expect(plan(3, { queriesPerSecond: 900 }).steps).toEqual(new Array(2).fill({ shard: 0, reason: 'load' }));
    expect(plan(1, { queriesPerSecond: 900 })).toEqual({
      steps: [],
      obstacles: [expect.stringContaining('no node')],
    });
  });

  it('splits once when it is both', () => {
    expect(plan(9, { bytes: 1100, queriesPerSecond: 110 }).steps).toEqual([{ shard: 0, reason: 'size' }]);
  });

  it('does not split when the other shards have room', () => {
    expect(plan(9, { bytes: 1200, queriesPerSecond: 150 }, { bytes: 300 })).toEqual({
      steps: [],
      obstacles: [],
    });
  });

  it('does not split for one tenant, but does for what it holds beside it', () => {
    const largestSlot = { bytes: 5000, queriesPerSecond: 0 };
    expect(plan(9, { bytes: 5100, largestSlot })).toEqual({
      steps: [],
      obstacles: [expect.stringMatching(/shard 0 is too large because of one slot/)],
    });
    expect(plan(9, { bytes: 6100, largestSlot }).steps).toHaveLength(2);
  });

  it('does not split again, even if no data could move to the new shards', () => {
    const shard = fc.record({ bytes: fc.nat(1e6), queriesPerSecond: fc.nat(1000) });
    fc.assert(
      fc.property(fc.array(shard, { minLength: 1 }), fc.nat(30), (shards, nodeCount) => {
        const added = plan(nodeCount, ...shards).steps.map(() => ({}));
        expect(shards.length + added.length).toBeLessThanOrEqual(1024);
        expect(plan(nodeCount, ...shards, ...added).steps).toEqual([]);
      }),
      { seed: 1, numRuns: 50 },
    );
  });
});
