import { least } from './least';
import type { Group, Host, ReplicaLayout } from './replica-layout';

/**
 * The preferred leader of every shard that has a replica. Leaders stay where they can. With `even`, they are passed on
 * until no node could give one, directly or along a chain of nodes, to a node that has two fewer.
 */
export function chooseLeaders({ hosts, open, groups }: ReplicaLayout, even: boolean): Map<Group, Host> {
  const leaders = new Map<Group, Host>();
  const led = new Map(hosts.map((host) => [host, new Set<Group>()]));
  const count = (host: Host): number => led.get(host)!.size;
  const appoint = (group: Group, host: Host): void => {
    const old = leaders.get(group);
    if (old !== undefined) led.get(old)!.delete(group);
    leaders.set(group, host);
    led.get(host)!.add(group);
  };

  for (const group of groups) {
    const [old] = group.before;
    if (old === undefined || !group.members.includes(old)) continue;
    if (old.stays || group.isFrozen || !group.members.some(({ isOpen }) => isOpen)) appoint(group, old);
  }
  for (const group of groups) {
    if (leaders.has(group)) continue;
    const heir = least(group.members, (host) => [
      Number(!host.isOpen),
      Number(host.health !== 'up'),
      count(host),
    ]);
    if (heir !== undefined) appoint(group, heir);
  }

  const passOn = (start: Host): boolean => {
    // A map visits what is added to it meanwhile, so this is a breadth-first search.
    const reachedBy = new Map<Host, Group | undefined>([[start, undefined]]);
    for (const [host] of reachedBy) {
      if (count(host) <= count(start) - 2) {
        for (let taker = host; taker !== start;) {
          const group = reachedBy.get(taker)!;
          const giver = leaders.get(group)!;
          appoint(group, taker);
          taker = giver;
        }
        return true;
      }
      for (const group of led.get(host)!) {
        if (group.isFrozen) continue;
        for (const member of group.members.toSorted((a, b) => count(a) - count(b))) {
          if (member.isOpen && !reachedBy.has(member)) reachedBy.set(member, group);
        }
      }
    }
    return false;
  };
  for (let hasMoved = even; hasMoved;) {
    const fewest = Math.min(...open.map(count));
    const busiestFirst = open.filter((host) => count(host) >= fewest + 2).sort((a, b) => count(b) - count(a));
    hasMoved = busiestFirst.some(passOn);
  }
  return leaders;
}
