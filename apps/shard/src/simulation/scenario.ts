import { fail } from 'node:assert';
import { TenantRecord } from '@nearcast/proto/internal';
import {
  type Counts,
  injectFaults,
  operateGroup,
  Random,
  type RunningReplica,
  type Trace,
} from '@nearcast/raft/simulation';
import { COPIES, RECORDS } from '../state/layout';
import { Census } from './census';
import { Clients } from './clients';
import { Cluster } from './cluster';
import { COLLECTION } from './collection';
import { imageOf } from './image';
import { Mortals } from './mortals';
import { Mover } from './mover';
import { keyFor } from './router';
import { SlotMover } from './slot-mover';
import { TenantClient } from './tenant-client';
import type { WatchedShard } from './watched-shard';

/** In election timeouts. */
const FAULTY_SPAN = 12;
const RECOVERY_SPAN = 100;

/** One seed: faults while clients write, points expire, and cells and slots move, then calm, in which every copy must come right. */
export async function simulate(seed: number, onTrace?: Trace): Promise<Counts> {
  const random = new Random(seed);
  const cluster = new Cluster(random, onTrace);
  const { world, shards } = cluster;
  const mover = new Mover(cluster);
  const clients = new Clients(cluster, mover);
  const mortals = new Mortals(cluster);
  const census = new Census(cluster, clients.points);
  const tenants = ['t', 'tt']
    .slice(random.integer(0, 1))
    .map((name) => new TenantClient(keyFor(name), cluster));

  let active = true;
  const isActive = (): boolean => active;
  const slots = new SlotMover(cluster, isActive);
  const watch = async (): Promise<void> => {
    while (isActive()) {
      await world.timeline.sleep(world.electionMs / 4);
      for (const point of clients.points) point.check();
    }
  };
  // Few moves get far amid faults, so some seeds have only the crashes that aim at their steps.
  const endFaults = random.chance(0.3) ? () => world.heal() : injectFaults(world);
  const actors = [
    mover.run(isActive, () => slots.move()),
    census.run(isActive),
    watch(),
    ...Array.from({ length: random.pick([2, 4]) }, () => clients.run(isActive)),
    ...tenants.map((tenant) => tenant.run(isActive)),
    mortals.run(isActive),
    cluster.clocks.run(isActive),
    ...shards.filter(() => random.chance(0.4)).map((shard) => operateGroup(world, shard, isActive)),
  ];
  for (const actor of actors) world.spawn(actor);
  await world.run(FAULTY_SPAN * world.electionMs);
  active = false;
  endFaults();

  const withinMs = RECOVERY_SPAN * world.electionMs;
  await world.finish('every request and the move to end', Promise.all(actors), withinMs);
  if (random.chance(0.4))
    await world.finish('a last point to expire', mortals.checkSearches(mover.epoch), withinMs);
  await world.finish('every member to empty its outbox and sweep', comeToRest(cluster), withinMs);
  for (const point of clients.points) point.check();
  let changes = 0;
  for (const shard of shards) {
    const members = restingMembers(cluster, shard)!.map(({ machine }) => machine);
    for (const member of members) {
      member.check();
      checkNothingLeft(member);
    }
    if (new Set(members.map(rowsOf)).size > 1) fail(`Replicas differ: the rows of shard ${shard}`);
    changes += members[0]!.machine.view.tallies.get(COLLECTION)!.changes;
  }
  clients.checkChanges(changes, mortals.count);

  return {
    steps: world.timeline.steps,
    writes: clients.writes,
    refusals: clients.refusals,
    deliveries: cluster.deliveries,
    moves: mover.moves,
    slotMoves: slots.moves,
    rollbacks: slots.rollbacks,
    ambushes: slots.ambushes,
    corrections: cluster.corrections,
    replays: clients.replays,
    censuses: census.counts,
    pointChecks: clients.points.reduce((sum, { checks }) => sum + checks, 0),
    elections: shards.reduce((sum, shard) => sum + cluster.elections(shard), 0),
    membershipChanges: shards.reduce((sum, shard) => sum + world.safetyOf(shard).membershipChanges, 0),
    snapshots: world.events.filter(({ type }) => type === 'snapshotInstalled').length,
    journalCatchUps: cluster.journalCatchUps,
    tenantReads: tenants.reduce((sum, { reads }) => sum + reads, 0),
    tenantDeletions: tenants.reduce((sum, { deletions }) => sum + deletions, 0),
    expiries: tenants.reduce((sum, { expiries }) => sum + expiries, 0),
    clockJumps: cluster.clocks.jumps,
  };
}

async function comeToRest(cluster: Cluster): Promise<void> {
  const { world, shards } = cluster;
  do await world.timeline.sleep(world.settings.tickMs);
  while (shards.some((shard) => restingMembers(cluster, shard) === undefined));
}

/** The shard's members, if each has applied the leader's whole log, loaded its index, and has nothing to remove. */
function restingMembers({ world }: Cluster, shard: number): RunningReplica<WatchedShard>[] | undefined {
  const leader = world.leaderOf(shard);
  if (leader === undefined) return undefined;
  const { lastIndex, membership } = leader.core.log;
  const nodeIds = [...membership.voters, ...membership.learners];
  const resting = world.replicasOf(shard).filter(({ nodeId, core, machine: { machine, indexes, disk } }) => {
    if (!nodeIds.includes(nodeId) || core.appliedIndex !== lastIndex) return false;
    const { layout, tallies } = machine.view;
    const isTidy = [layout.outbox, layout.dropped].every(
      (keys) => disk.table.within(keys.range()).length === 0,
    );
    return (
      indexes.loaded(COPIES) !== undefined && isTidy && tallies.get(COLLECTION)?.records.nextExpiryMs === 0
    );
  });
  return resting.length === nodeIds.length ? resting : undefined;
}

/** Of deleted tenants, of slot moves, and of the spread points that had a life. */
function checkNothingLeft({ machine, disk, indexes }: WatchedShard): void {
  const { layout, head, slots } = machine.view;
  if (slots.departure !== undefined || slots.state.arrivals.length > 0)
    fail(`Something is left of a slot move on shard ${machine.shard}`);
  const tenants = disk.table.within(layout.tenants(COLLECTION).range());
  const used = new Set(tenants.map(({ value }) => TenantRecord.decode(value).part));
  for (let part = RECORDS + 1; part <= head.lastPart; part++) {
    const hasRows = disk.table.within(layout.contents(COLLECTION, part).range()).length > 0;
    if (!used.has(part) && (hasRows || indexes.knows(part)))
      fail(`Something is left of a deleted tenant: part ${part}`);
  }
  const { records, copies } = imageOf(machine, disk);
  const left = [...records.keys(), ...copies.keys()].find((id) => Mortals.owns(id));
  if (left !== undefined) fail(`Something is left of an expired point: shard ${machine.shard} has ${left}`);
}

function rowsOf({ machine, disk }: WatchedShard): string {
  const { rows } = machine.state;
  return disk.table
    .within(rows.range())
    .map(({ key, value }) => `${key.toString('hex', rows.prefix.length)} ${value.toString('hex')}`)
    .join('\n');
}
