import { type Membership, membersOf } from '../core/membership';
import { Clients } from './clients';
import { injectFaults } from './faults';
import { Ledger } from './ledger';
import { operateGroup } from './operator';
import { Random } from './random';
import type { Counts, Trace } from './seeds';
import { smallSettings } from './small-settings';
import { World } from './world';

/** In election timeouts. */
const FAULTY_SPAN = 30;
const RECOVERY_SPAN = 60;

/** One seed: faults while clients and an operator work, then calm, in which every group must recover in full. */
export async function simulate(seed: number, onTrace?: Trace): Promise<Counts> {
  const random = new Random(seed);
  const nodeIds = ['a', 'b', 'c', 'd', 'e'].slice(0, random.pick([3, 3, 4, 5, 5]));
  const groupIds = random.pick([[1], [1], [1], [1, 2]]);
  const founders = (): Membership => ({
    voters: nodeIds.slice(0, random.pick([1, 2, 3, 3, 3, 5, 5])),
    learners: [],
  });
  const world = new World({
    random,
    nodeIds,
    groups: new Map(groupIds.map((groupId) => [groupId, founders()])),
    settings: smallSettings(random),
    openMachine: (place) => Ledger.open(place),
    eraseMachine: (place) => Ledger.erase(place),
    onTrace,
  });

  let active = true;
  const endFaults = injectFaults(world);
  const clientsOf = new Map(groupIds.map((groupId) => [groupId, new Clients(world, groupId)]));
  const actors = [...clientsOf].flatMap(([groupId, clients]) => [
    clients.run(() => active),
    ...(random.chance(0.7) ? [operateGroup(world, groupId, () => active)] : []),
  ]);
  for (const actor of actors) world.spawn(actor);
  await world.run(FAULTY_SPAN * world.electionMs);
  active = false;
  endFaults();

  const withinMs = RECOVERY_SPAN * world.electionMs;
  await world.finish('the operator to finish', Promise.all(actors), withinMs);
  for (const [groupId, clients] of clientsOf) {
    await world.finish(`group ${groupId} to serve on every member`, serve(world, groupId, clients), withinMs);
    await world.runUntil(`every call on group ${groupId} to end`, () => clients.pending === 0, withinMs);
    clients.checkHistory();
  }

  const total = (count: (clients: Clients, groupId: number) => number): number =>
    groupIds.reduce((sum, groupId) => sum + count(clientsOf.get(groupId)!, groupId), 0);
  return {
    steps: world.timeline.steps,
    writes: total(({ writes }) => writes),
    reads: total(({ reads }) => reads),
    elections: total((_, groupId) => world.safetyOf(groupId).leaders.size),
    membershipChanges: total((_, groupId) => world.safetyOf(groupId).membershipChanges),
    snapshots: world.events.filter(({ type }) => type === 'snapshotInstalled').length,
    diskFailures: world.events.filter(({ type }) => type === 'diskFailing').length,
  };
}

/** Resolves once a new write is acknowledged, and every member has served a read of the whole history. */
async function serve(world: World<Ledger>, groupId: number, clients: Clients): Promise<void> {
  for (;;) {
    await world.timeline.sleep(world.settings.tickMs);
    const leader = world.leaderOf(groupId);
    if (!leader || !(await clients.write(leader))) continue;
    const members = membersOf(leader.group.status().membership);
    const replicas = world.replicasOf(groupId).filter(({ nodeId }) => members.includes(nodeId));
    const served = await Promise.all(replicas.map((replica) => clients.read(replica)));
    const ready = replicas.filter(
      (one, i) => served[i] && clients.isComplete(one) && one.group.status().caughtUp,
    );
    if (ready.length === members.length) return;
  }
}
