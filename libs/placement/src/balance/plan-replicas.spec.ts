import fc from 'fast-check';
import { seededRandom } from '../random';
import type { PlacedShard, PlannedNode, ReplicaInput, ReplicaStep } from './model';
import { planReplicas } from './plan-replicas';

const GIB = 2 ** 30;
const RUNS = { seed: 1, numRuns: 100 };

const nodesIn = (...zones: string[]): PlannedNode[] =>
  zones.map((zone, at) => ({ id: `n${at}`, zone, health: 'up', draining: false }));
const plainNodes = (count: number) => nodesIn(...new Array<string>(count).fill(''));
const changed = (nodes: PlannedNode[], changes: Record<string, Partial<PlannedNode>>) =>
  nodes.map((node) => ({ ...node, ...changes[node.id] }));
const dealt = (count: number, nodeCount: number, replicaCount: number, bytes = GIB): PlacedShard[] =>
  Array.from({ length: count }, (_, id) => ({
    id,
    bytes,
    replicas: Array.from({ length: replicaCount }, (_, nth) => `n${(id + nth) % nodeCount}`),
  }));

const applied = (input: ReplicaInput, steps: ReplicaStep[]): ReplicaInput => ({
  ...input,
  shards: input.shards.map((shard) => ({
    ...shard,
    replicas: steps.findLast((step) => step.shard === shard.id)?.replicas ?? shard.replicas,
  })),
});
const settled = (input: ReplicaInput) => ({ ...applied(input, planReplicas(input).steps), evening: [] });
const tally = ({ nodes, shards }: ReplicaInput, pick = (replicas: readonly string[]) => replicas) =>
  nodes.map(({ id }) => shards.filter(({ replicas }) => pick(replicas).includes(id)).length);
const leaderTally = (input: ReplicaInput) => tally(input, (replicas) => replicas.slice(0, 1));

function clusters(health: fc.Arbitrary<PlannedNode['health']>, draining: fc.Arbitrary<boolean>) {
  const node = fc.record({ zone: fc.constantFrom('', 'a', 'b', 'c'), health, draining });
  return fc
    .array(node, { minLength: 1, maxLength: 9, size: 'max' })
    .chain((drawn): fc.Arbitrary<ReplicaInput> => {
      const nodes = drawn.map((each, at) => ({ ...each, id: `n${at}` }));
      const shard = fc.record({
        bytes: fc.oneof(
          fc.constant(0),
          fc.integer({ min: 1, max: 40 }).map((tenths) => tenths * 1e8),
        ),
        replicas: fc.shuffledSubarray(
          nodes.map(({ id }) => id),
          { maxLength: Math.min(5, nodes.length) },
        ),
      });
      return fc.record({
        nodes: fc.constant(nodes),
        shards: fc
          .array(shard, { maxLength: 25, size: 'max' })
          .map((all) => all.map((each, id) => ({ ...each, id }))),
        replicaCount: fc.integer({ min: 1, max: 5 }),
      });
    });
}
const healthy = clusters(fc.constant('up'), fc.constant(false));
const troubled = clusters(
  fc.noBias(fc.constantFrom('up', 'up', 'up', 'up', 'up', 'down', 'dead')),
  fc.noBias(fc.constantFrom(false, false, false, false, true)),
).map((input) => ({
  ...input,
  nodes: input.nodes.map((node, at) => ({ ...node, full: (at + input.shards.length) % 4 === 0 })),
  shards: input.shards.map((shard) => ({ ...shard, busy: shard.id % 7 === 6 })),
}));
const any = fc.oneof(healthy, troubled);

describe('any plan', () => {
  it('keeps a majority up through every step, adds only where it may, and leaves busy shards alone', () => {
    fc.assert(
      fc.property(troubled, (input) => {
        const nodeOf = (id: string) => input.nodes.find((node) => node.id === id)!;
        const hasMajority = (ids: readonly string[]) =>
          ids.filter((id) => nodeOf(id).health === 'up').length > ids.length / 2;
        const now = input.shards.map(({ replicas }) => replicas);
        for (const { shard, add, remove, replicas } of planReplicas(input).steps) {
          const before = now[shard]!;
          const joint = add === undefined ? before : [...before, add];
          const fewest = Math.min(before.length, input.replicaCount);
          expect({
            isFree: !input.shards[shard]!.busy,
            hasMajority: [
              before.length === 0 || hasMajority(before),
              hasMajority(joint),
              hasMajority(replicas),
            ],
            mayAdd:
              add === undefined ||
              (nodeOf(add).health === 'up' && !nodeOf(add).draining && !nodeOf(add).full),
            hasEnough: new Set(replicas).size === replicas.length && replicas.length >= fewest,
            members: replicas.toSorted(),
          }).toEqual({
            isFree: true,
            hasMajority: [true, true, true],
            mayAdd: true,
            hasEnough: true,
            members: joint.filter((id) => id !== remove).sort(),
          });
          now[shard] = replicas;
        }
      }),
      RUNS,
    );
  });

  it('leaves nothing to plan once it is carried out', () => {
    fc.assert(
      fc.property(any, (input) => {
        const { steps, evening } = planReplicas(input);
        expect(planReplicas({ ...applied(input, steps), evening }).steps).toEqual([]);
        expect(planReplicas(applied(input, steps)).steps).toEqual([]);
      }),
      RUNS,
    );
  });

  it('ends when it is made again after each step, taken in any order', () => {
    fc.assert(
      fc.property(any, fc.integer(), (start, seed) => {
        const random = seededRandom(seed);
        let input = start;
        let allowance = 2 * planReplicas(start).steps.length + 10;
        for (let plan = planReplicas(input); plan.steps.length > 0; plan = planReplicas(input)) {
          if (--allowance < 0) throw new Error('it goes on and on');
          const { shard } = plan.steps[Math.floor(random() * plan.steps.length)]!;
          input = {
            ...applied(input, [plan.steps.find((step) => step.shard === shard)!]),
            evening: plan.evening,
          };
        }
      }),
      { ...RUNS, numRuns: 30 },
    );
  });

  it('does not depend on the order of nodes and shards', () => {
    fc.assert(
      fc.property(any, (input) => {
        const reversed = { ...input, nodes: input.nodes.toReversed(), shards: input.shards.toReversed() };
        expect(planReplicas(reversed)).toEqual(planReplicas(input));
      }),
      { ...RUNS, numRuns: 30 },
    );
  });

  it('gives each shard its replicas, in as many zones as there are', () => {
    fc.assert(
      fc.property(healthy, (input) => {
        const zones = new Map(input.nodes.map(({ id, zone }) => [id, zone || id]));
        const count = Math.min(input.replicaCount, zones.size);
        const spread = Math.min(count, new Set(zones.values()).size);
        const ends = settled(input).shards.map(({ replicas }) => [
          replicas.length,
          new Set(replicas.map((id) => zones.get(id))).size,
        ]);
        expect(ends).toEqual(input.shards.map(() => [count, spread]));
      }),
      RUNS,
    );
  });

  it('moves nothing for noise in the sizes of a cluster that it has evened', () => {
    fc.assert(
      fc.property(healthy, fc.integer(), (input, seed) => {
        const random = seededRandom(seed);
        const even = settled({ ...input, evening: input.nodes.map(({ id }) => id) });
        const shards = even.shards.map((shard) => ({
          ...shard,
          bytes: shard.bytes * (0.99 + 0.02 * random()),
        }));
        expect(planReplicas({ ...even, shards }).steps).toEqual([]);
      }),
      RUNS,
    );
  });
});

it('comes to rest while the sizes of shards keep swinging by a tenth', () => {
  const random = seededRandom(1);
  const sizes = Array.from({ length: 60 }, () => GIB * (0.5 + random()));
  let input: ReplicaInput = { nodes: plainNodes(12), shards: dealt(60, 9, 3), replicaCount: 3 };
  const moves = Array.from({ length: 100 }, () => {
    const shards = input.shards.map((shard) => ({
      ...shard,
      bytes: sizes[shard.id]! * (0.9 + 0.2 * random()),
    }));
    const { steps, evening } = planReplicas({ ...input, shards });
    input = { ...applied(input, steps), evening };
    return steps.length;
  });
  expect(moves[0]).toBeGreaterThan(30);
  expect(moves.slice(50)).toEqual(new Array(50).fill(0));
});

describe('a change', () => {
  it.each([0, GIB])('gives new nodes their share of replicas of %d bytes, and of leaders', (bytes) => {
    const input = { nodes: plainNodes(5), shards: dealt(10, 3, 3, bytes), replicaCount: 3 };
    expect(planReplicas(input).steps.filter(({ add }) => add)).toHaveLength(12);
    expect(tally(settled(input))).toEqual([6, 6, 6, 6, 6]);
    expect(leaderTally(settled(input))).toEqual([2, 2, 2, 2, 2]);
  });

  it('weighs replicas by their size', () => {
    const shards = [4, 1, 1, 1, 1].map((size, id) => ({ id, bytes: size * GIB, replicas: ['n0'] }));
    const end = settled({ nodes: plainNodes(2), shards, replicaCount: 1 });
    expect(tally(end).sort()).toEqual([1, 4]);
  });

  it('fills a small zone further than a large one, instead of putting two replicas in that', () => {
    const end = settled({
      nodes: nodesIn('a', 'a', 'a', 'a', 'b', 'b', 'c'),
      shards: dealt(12, 4, 3),
      replicaCount: 3,
    });
    expect(tally(end)).toEqual([3, 3, 3, 3, 6, 6, 12]);
  });

  it('rebuilds the replicas of a dead node before it drains another', () => {
    const nodes = changed(plainNodes(6), { n0: { draining: true }, n3: { health: 'dead' } });
    const input = { nodes, shards: dealt(6, 6, 3), replicaCount: 3 };
    const moves = planReplicas(input).steps.filter(({ add }) => add);
    expect(moves.map(({ reason }) => reason).join()).toBe('dead,dead,dead,drain,drain,drain');
    expect(tally(settled(input)).sort()).toEqual([0, 0, 4, 4, 5, 5]);
  });

  it('passes over a node whose disk is nearly full, and names it', () => {
    const nodes = changed(plainNodes(5), { n0: { health: 'dead' }, n3: { full: true } });
    const { steps, obstacles } = planReplicas({ nodes, shards: dealt(6, 3, 3), replicaCount: 3 });
    expect(steps.flatMap(({ add }) => add ?? [])).toEqual(new Array(6).fill('n4'));
    expect(obstacles).toEqual(['node n3 can take no replica, for lack of disk space']);
  });

  it('moves nothing while a node is down but not dead', () => {
    const nodes = changed(plainNodes(4), { n0: { health: 'down', name: 'first' } });
    expect(planReplicas({ nodes, shards: dealt(8, 3, 3), replicaCount: 3 })).toMatchObject({
      steps: [],
      obstacles: [expect.stringContaining('node first')],
    });
  });

  it('keeps a replica that has nowhere to go, but takes its leaderships', () => {
    const input = {
      nodes: changed(plainNodes(3), { n0: { draining: true } }),
      shards: dealt(6, 3, 3),
      replicaCount: 3,
    };
    expect(planReplicas(input).obstacles).toEqual([expect.stringMatching(/needs 3 nodes .* has 2/)]);
    expect([tally(settled(input)), leaderTally(settled(input))]).toEqual([
      [6, 6, 6],
      [0, 3, 3],
    ]);
  });

  it('names a shard that has lost its majority, and takes an unlisted node for dead', () => {
    const shards = [{ id: 7, bytes: GIB, replicas: ['n0', 'gone', 'lost'] }];
    expect(planReplicas({ nodes: plainNodes(3), shards, replicaCount: 3 })).toMatchObject({
      steps: [],
      obstacles: [expect.stringContaining('shard 7')],
    });
  });

  it('lowers the replica count without copying, and raises it evenly', () => {
    const input = { nodes: plainNodes(6), shards: dealt(12, 6, 3) };
    expect(planReplicas({ ...input, replicaCount: 1 }).steps.filter(({ add }) => add)).toEqual([]);
    expect(tally(settled({ ...input, replicaCount: 1 }))).toEqual([2, 2, 2, 2, 2, 2]);
    expect(tally(settled({ ...input, replicaCount: 4 }))).toEqual([8, 8, 8, 8, 8, 8]);
  });

  it('places new shards where there is room', () => {
    const old = dealt(3, 3, 2).map((shard) => ({ ...shard, busy: true }));
    const fresh = [3, 4].map((id) => ({ id, bytes: GIB, replicas: [] }));
    const end = settled({ nodes: plainNodes(5), shards: [...old, ...fresh], replicaCount: 2 });
    expect([tally(end), leaderTally(end)]).toEqual([
      [2, 2, 2, 2, 2],
      [1, 1, 1, 1, 1],
    ]);
  });
});
