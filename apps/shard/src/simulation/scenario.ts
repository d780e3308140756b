import { fail } from 'node:assert';
import {
  type Counts,
  injectFaults,
  operateGroup,
  Random,
  type RunningReplica,
  type Trace,
} from '@nearcast/raft/simulation';
import { Clients } from './clients';
import { Cluster } from './cluster';
import { Mover } from './mover';
import type { WatchedShard } from './watched-shard';

/** In election timeouts. */
const FAULTY_SPAN = 12;
const RECOVERY_SPAN = 100;

/** One seed: faults while clients write and cells move, then calm, in which every copy must come right. */
export async function simulate(seed: number, onTrace?: Trace): Promise<Counts> {
  const random = new Random(seed);
  const cluster = new Cluster(random, onTrace);
  const { world, shards } = cluster;
  const mover = new Mover(cluster);
  const clients = new Clients(cluster, mover);

  let active = true;
  const isActive = (): boolean => active;
  const watch = async (): Promise<void> => {
    while (isActive()) {
      await world.timeline.sleep(world.electionMs / 4);
      for (const point of clients.points) point.check();
    }
  };
  const endFaults = injectFaults(world);
  const actors = [
    mover.run(isActive),
    watch(),
    ...Array.from({ length: random.pick([3, 6]) }, () => clients.run(isActive)),
    ...shards.filter(() => random.chance(0.4)).map((shard) => operateGroup(world, shard, isActive)),
  ];
  for (const actor of actors) world.spawn(actor);
  await world.run(FAULTY_SPAN * world.electionMs);
  active = false;
  endFaults();

  const withinMs = RECOVERY_SPAN * world.electionMs;
  await world.finish('every request and the move to end', Promise.all(actors), withinMs);
  await world.finish('the outboxes to empty on every member', comeToRest(cluster), withinMs);
  for (const point of clients.points) point.check();
  for (const shard of shards) {
    const members = restingMembers(cluster, shard)!.map(({ machine }) => machine);
    for (const member of members) {
      member.check();
      clients.checkTotals(member.machine);
    }
    if (new Set(members.map(rowsOf)).size > 1) fail(`Replicas differ: the rows of shard ${shard}`);
  }

  return {
    steps: world.timeline.steps,
    writes: clients.writes,
    refusals: clients.refusals,
    deliveries: cluster.deliveries,
    moves: mover.moves,
    pointChecks: clients.points.reduce((sum, { checks }) => sum + checks, 0),
    elections: shards.reduce((sum, shard) => sum + world.safetyOf(shard).leaders.size, 0),
    membershipChanges: shards.reduce((sum, shard) => sum + world.safetyOf(shard).membershipChanges, 0),
    snapshots: world.events.filter(({ type }) => type === 'snapshotInstalled').length,
    journalCatchUps: cluster.journalCatchUps,
  };
}

async function comeToRest(cluster: Cluster): Promise<void> {
  const { world, shards } = cluster;
  do await world.timeline.sleep(world.settings.tickMs);
  while (shards.some((shard) => restingMembers(cluster, shard) === undefined));
}

/** The shard's members, if each has applied the leader's whole log, loaded its index and emptied its outbox. */
function restingMembers({ world }: Cluster, shard: number): RunningReplica<WatchedShard>[] | undefined {
  const leader = world.leaderOf(shard);
  if (leader === undefined) return undefined;
  const { lastIndex, membership } = leader.core.log;
  const nodeIds = [...membership.voters, ...membership.learners];
  const resting = world.replicasOf(shard).filter(({ nodeId, core, machine: { machine, indexes, disk } }) => {
    if (!nodeIds.includes(nodeId) || core.appliedIndex !== lastIndex) return false;
    return indexes.current?.points && disk.table.within(machine.view.layout.outbox.range()).length === 0;
  });
  return resting.length === nodeIds.length ? resting : undefined;
}

function rowsOf({ machine, disk }: WatchedShard): string {
  const { rows } = machine.state;
  return disk.table
    .within(rows.range())
    .map(({ key, value }) => `${key.toString('hex', rows.prefix.length)} ${value.toString('hex')}`)
    .join('\n');
}
