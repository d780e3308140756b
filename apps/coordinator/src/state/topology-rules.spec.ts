/** The rules, the planner and the steps of a Raft group together, with nodes that die and return at any point. */
import type { PlannedNode } from '@nearcast/placement';
import { Consensus, holdersOf, isSettled, learnerOf, votersOf } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import { NodeRecord, Topology } from '@nearcast/proto/internal';
import type { MembershipChange, RaftGroup } from '@nearcast/raft';
import fc from 'fast-check';
import { layOutShards } from '../leader/roster';
import { replicaPlan } from '../rebalancing/replica-plans';
import type { Editor } from './cluster-state';
import { changeShape } from './shape-rules';
import { giveUpReplica, moveReplicas, nodesOf, settleReplicas } from './topology-rules';

const NODES = ['a', 'b', 'c', 'd', 'e'];
const zoneOf = (nodeId: string): string => ({ a: 'x', b: 'x', c: 'y', d: 'y' })[nodeId] ?? 'z';

/** One shard. Its group is a model in which a learner catches up at once. */
class World {
  readonly down = new Set<string>();
  voters = ['a', 'b', 'c'];
  learners: string[] = [];
  leader = 'a';
  topology: Topology = {
    ...Topology.decode(NO_BYTES),
    nodes: NODES.map((id) => ({ ...NodeRecord.decode(NO_BYTES), id, name: id, zone: zoneOf(id) })),
    shards: layOutShards(this.voters, 1, 3),
    wantedShards: 1,
    wantedReplicas: 3,
  };

  get shard() {
    return this.topology.shards[0]!;
  }

  get hasQuorum(): boolean {
    return 2 * this.voters.filter((id) => !this.down.has(id)).length > this.voters.length;
  }

  log<Entry>(rule: (editor: Editor, entry: Entry) => unknown, entry: Entry): void {
    const revision = this.topology.revision + 1;
    const setTopology = (change: Partial<Topology>) =>
      (this.topology = { ...this.topology, ...change, revision });
    rule({ state: { topology: this.topology }, revision, setTopology } as unknown as Editor, entry);
  }

  plan() {
    const nodes = this.topology.nodes.map((node): PlannedNode => ({
      ...node,
      health: this.down.has(node.id) ? 'dead' : 'up',
    }));
    return replicaPlan({ topology: this.topology, nodes, bytes: new Map() }, []).steps;
  }

  /** One thing that the coordinator would do. It keeps nothing in memory, so a new leader would do the same. */
  async step(): Promise<void> {
    const { shard } = this;
    const at = { shard: 0, revision: shard.revision };
    if (isSettled(shard)) {
      const shards = this.plan().map(({ replicas }) => ({ ...at, replicas }));
      this.log(moveReplicas, { shards });
      return;
    }
    if (!this.hasQuorum) return;
    if (this.down.has(this.leader)) this.leader = this.voters.find((id) => !this.down.has(id))!;
    const converged = await new Consensus(this.group())
      .converge(votersOf(shard), learnerOf(shard))
      .catch(() => false);
    if (converged) this.log(settleReplicas, at);
  }

  giveUp(nodeId: string): void {
    if (!isSettled(this.shard)) this.log(giveUpReplica, { shard: 0, revision: this.shard.revision, nodeId });
  }

  private group(): RaftGroup<unknown> {
    const { voters, learners, leader } = this;
    const peers = [...voters, ...learners]
      .filter((id) => id !== leader)
      .map((id) => ({ id, matchIndex: 1, healthy: !this.down.has(id) }));
    return {
      status: () => ({
        role: 'leader',
        leaderId: leader,
        commitIndex: 1,
        membership: { voters, learners },
        peers,
      }),
      onChange: () => () => undefined,
      transferLeadership: (to: string) => Promise.resolve(void (this.leader = to)),
      changeMembership: ({ type, nodeId }: MembershipChange) => {
        const others = (ids: string[]) => ids.filter((id) => id !== nodeId);
        this.voters = type === 'promote' ? [...others(voters), nodeId] : others(voters);
        this.learners = type === 'addLearner' ? [...learners, nodeId] : others(learners);
        expect(this.hasQuorum).toBe(true);
        return Promise.resolve();
      },
    } as unknown as RaftGroup<unknown>;
  }
}

const node = fc.constantFrom(...NODES);
const events = fc.oneof(
  { weight: 8, arbitrary: fc.constant(['step', ''] as const) },
  fc.tuple(fc.constantFrom('kill', 'revive', 'drain', 'undrain', 'remove'), node),
  fc.tuple(fc.constant('giveUp'), node),
  fc.tuple(fc.constant('replicas'), fc.constantFrom('1', '2', '3', '4')),
);

it('never erases a member of the group, and ends with the replicas that are wanted', async () => {
  const property = fc.asyncProperty(fc.array(events, { maxLength: 80, size: 'max' }), async (history) => {
    const world = new World();
    const check = () => {
      const members = [...world.voters, ...world.learners];
      expect(members.filter((id) => !holdersOf(world.shard).includes(id))).toEqual([]);
      expect(nodesOf(world.shard).filter((id) => !world.topology.nodes.some((n) => n.id === id))).toEqual([]);
      expect(new Set(nodesOf(world.shard)).size).toBe(nodesOf(world.shard).length);
    };
    for (const [event, value] of history) {
      if (event === 'step') await world.step();
      else if (event === 'kill') world.down.add(value);
      else if (event === 'revive') world.down.delete(value);
      else if (event === 'giveUp') world.giveUp(value);
      else if (event === 'replicas')
        world.log(changeShape, { kind: { case: 'reshape', value: { replicas: +value } } });
      else world.log(changeShape, { kind: { case: event, value } });
      check();
    }

    world.down.clear();
    for (let left = 60; left > 0 && (!isSettled(world.shard) || world.plan().length > 0); left--)
      await world.step();
    check();
    const open = world.topology.nodes.filter(({ draining }) => !draining).map(({ id }) => id);
    const { wantedReplicas } = world.topology;
    expect([isSettled(world.shard), world.plan(), world.learners]).toEqual([true, [], []]);
    expect(world.voters.toSorted()).toEqual(world.shard.replicas.toSorted());
    expect(world.voters.filter((id) => open.includes(id))).toHaveLength(wantedReplicas);
    expect(new Set(world.voters.map(zoneOf)).size).toBe(
      Math.min(wantedReplicas, new Set(open.map(zoneOf)).size),
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 50 });
});

it('gives a source its place back when the target is given up, before or after it got its vote', async () => {
  for (let steps = 1; steps <= 6; steps++) {
    const world = new World();
    world.log(moveReplicas, { shards: [{ shard: 0, revision: 0, replicas: ['e', 'b', 'c'] }] });
    for (let step = 1; step < steps; step++) await world.step();
    world.down.add('e');
    world.giveUp('e');
    for (let step = 0; step < 10 && !isSettled(world.shard); step++) await world.step();
    expect([holdersOf(world.shard), world.voters.toSorted().join('')]).toEqual([['a', 'b', 'c'], 'abc']);
  }
});
