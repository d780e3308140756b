import { least } from './least';
import type { ReplicaStep } from './model';
import { type Group, type Host, zoneMates } from './replica-layout';

const URGENCY: ReplicaStep['reason'][] = ['dead', 'count', 'drain', 'zone', 'balance', 'leader'];

/** Which member goes first: one that cannot vote, so that no removal narrows the majority while one is left. */
export function leavingRanks({ health, stays }: Host): number[] {
  return [['dead', 'down', 'up'].indexOf(health), Number(stays)];
}

/** The steps from where the shards are to where the draft has them, the most urgent first. */
export function stepsTo(groups: readonly Group[], leaders: ReadonlyMap<Group, Host>): ReplicaStep[] {
  const ranked = groups.flatMap((group) => {
    let rank = 0;
    // The rank never falls, so that sorting keeps a shard's steps in their order.
    return stepsOf(group, leaders.get(group)).map((step) => ({
      step,
      rank: (rank = Math.max(rank, URGENCY.indexOf(step.reason))),
    }));
  });
  return ranked.sort((a, b) => a.rank - b.rank).map(({ step }) => step);
}

function stepsOf({ id: shard, bytes, before, members }: Group, leader: Host | undefined): ReplicaStep[] {
  const steps: ReplicaStep[] = [];
  const listOf = (hosts: readonly Host[]): string[] =>
    hosts.toSorted((a, b) => Number(b === leader) - Number(a === leader)).map(({ id }) => id);

  for (let now = before; ;) {
    const leaving = now.filter((host) => !members.includes(host));
    const coming = members.filter((host) => !now.includes(host));
    const remove = least(leaving, (host) => [...leavingRanks(host), -zoneMates(now, host)]);
    const add = least(coming, (host) => [zoneMates(now, host, remove)]);
    if (add === undefined && remove === undefined) break;
    const reason = reasonOf(now, add, remove);
    const kept = now.filter((host) => host !== remove);
    now = add === undefined ? kept : [...kept, add];
    const change = { ...(add && { add: add.id }), ...(remove && { remove: remove.id }) };
    steps.push({ shard, ...change, replicas: listOf(now), bytes: add ? bytes : 0, reason });
  }
  if (steps.length === 0 && leader !== before[0]) {
    steps.push({ shard, replicas: listOf(before), bytes: 0, reason: 'leader' });
  }
  return steps;
}

function reasonOf(members: readonly Host[], add?: Host, remove?: Host): ReplicaStep['reason'] {
  if (remove?.health === 'dead') return 'dead';
  if (remove?.stays === false) return 'drain';
  if (add === undefined || remove === undefined) return 'count';
  return zoneMates(members, add, remove) < zoneMates(members, remove) ? 'zone' : 'balance';
}
