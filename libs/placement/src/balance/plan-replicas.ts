import { evenOut } from './even-out';
import { chooseLeaders } from './leaders';
import { least } from './least';
import type { EveningPlan, ReplicaInput, ReplicaStep } from './model';
import { ReplicaEvening } from './replica-evening';
import { type Group, hasQuorum, type Host, ReplicaLayout, zoneMates } from './replica-layout';
import { leavingRanks, stepsTo } from './replica-steps';

const NAMED_IN_A_MESSAGE = 8;

/**
 * Places replicas and leaders on nodes. Having enough replicas comes before spreading them over zones, and that before
 * evenness. A step adds before it removes, and leaves a majority of its shard's replicas on nodes that are up.
 */
export function planReplicas(input: ReplicaInput): EveningPlan<ReplicaStep, string> {
  const { replicaCount } = input;
  const layout = new ReplicaLayout(input);
  // The large ones choose first, and the small ones fill the gaps.
  const movable = layout.groups.filter(({ isFrozen }) => !isFrozen).sort((a, b) => b.weight - a.weight);
  for (const group of movable) shed(layout, group, replicaCount);
  for (const group of movable) refill(layout, group, replicaCount);
  for (const group of movable) spreadOverZones(layout, group);

  // A node that is down is probably restarting, and what is even will be known when it is back or dead.
  const isCalm = layout.hosts.every(({ stays, isOpen }) => isOpen || !stays);
  const wereEvening = new Set(input.evening);
  const carried = layout.open.filter(({ id }) => wereEvening.has(id));
  if (isCalm) evenOut(new ReplicaEvening(layout, false), layout.open);
  const evening = isCalm ? evenOut(new ReplicaEvening(layout, true), carried) : [];

  const steps = stepsTo(layout.groups, chooseLeaders(layout, isCalm));
  return {
    steps,
    obstacles: obstaclesOf(layout, replicaCount),
    evening: steps.length === 0 ? [] : evening.map(({ id }) => id),
  };
}

function shed(layout: ReplicaLayout, group: Group, replicaCount: number): void {
  const { members } = group;
  while (members.length > replicaCount) {
    const ranksOf = (host: Host): number[] => [
      ...leavingRanks(host),
      -zoneMates(members, host),
      -host.surplus,
    ];
    layout.remove(group, least(members, ranksOf)!);
  }
}

/** A replica that has nowhere to go stays: its node may yet come back, and a smaller group survives no more. */
function refill(layout: ReplicaLayout, group: Group, replicaCount: number): void {
  for (;;) {
    const gone = least(
      group.members.filter(({ stays }) => !stays),
      leavingRanks,
    );
    if (gone === undefined && group.members.length >= replicaCount) return;
    const to = bestHost(layout, group);
    if (to === undefined) return;
    if (gone !== undefined) layout.remove(group, gone);
    layout.add(group, to);
  }
}

function spreadOverZones(layout: ReplicaLayout, group: Group): void {
  const { members } = group;
  while (members.every(({ isOpen }) => isOpen)) {
    const from = least(members, (host) => [-zoneMates(members, host), -host.surplus]);
    if (from === undefined || zoneMates(members, from) === 0) return;
    const to = bestHost(layout, group, from);
    if (to === undefined || zoneMates(members, to, from) >= zoneMates(members, from)) return;
    layout.move(group, from, to);
  }
}

function bestHost({ open }: ReplicaLayout, group: Group, without?: Host): Host | undefined {
  return least(
    open.filter((host) => !host.isFull && !host.groups.has(group)),
    (host) => [zoneMates(group.members, host, without), host.surplus],
  );
}

function obstaclesOf({ hosts, open, groups }: ReplicaLayout, replicaCount: number): string[] {
  const obstacles: string[] = [];
  const lost = groups.filter(({ before }) => before.length > 0 && !hasQuorum(before));
  if (lost.length > 0) {
    const shards = listed(
      'shard',
      lost.map(({ id }) => String(id)),
    );
    obstacles.push(`no majority of the replicas of ${shards} is up, so they cannot be changed`);
  }
  const isShort = ({ members, isFrozen }: Group): boolean =>
    !isFrozen && members.filter(({ stays }) => stays).length < replicaCount;
  const full = hosts.filter(({ stays, isFull }) => stays && isFull).map(({ name }) => name);
  if (full.length > 0) obstacles.push(`${listed('node', full)} can take no replica, for lack of disk space`);
  if (groups.some(isShort) && open.length < replicaCount) {
    obstacles.push(
      `each shard needs ${replicaCount} nodes that are up and not draining, but the cluster has ${open.length}; ` +
        'add a node or lower the number of replicas',
    );
  }
  const down = hosts.filter(({ stays, isOpen }) => stays && !isOpen);
  if (down.length > 0) {
    obstacles.push(
      `evening out waits for ${listed(
        'node',
        down.map(({ name }) => name),
      )} to return or count as dead`,
    );
  }
  return obstacles;
}

function listed(noun: string, names: string[]): string {
  const more = names.length > NAMED_IN_A_MESSAGE ? ` and ${names.length - NAMED_IN_A_MESSAGE} more` : '';
  return `${noun}${names.length === 1 ? '' : 's'} ${names.slice(0, NAMED_IN_A_MESSAGE).join(', ')}${more}`;
}
