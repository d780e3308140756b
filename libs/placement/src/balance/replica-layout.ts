import type { PlannedNode, ReplicaInput } from './model';

/** What a replica weighs beyond its data. It makes a nearly empty cluster even by count. */
const REPLICA_BASE_BYTES = 16 * 2 ** 20;

export interface Host {
  id: string;
  name: string;
  /** Hosts that name no zone each have a number of their own. */
  zone: number;
  health: PlannedNode['health'];
  /** Neither dead nor draining. */
  stays: boolean;
  /** It stays and is up, so it can take replicas and lead. */
  isOpen: boolean;
  /** Even if it is open, it can only lead. */
  isFull: boolean;
  groups: Set<Group>;
  /** The weight that it holds beyond its share; negative if it holds less. */
  surplus: number;
  share: number;
}

export interface Group {
  id: number;
  bytes: number;
  weight: number;
  /** The preferred leader is first. */
  before: readonly Host[];
  members: Host[];
  /** Busy, or without a quorum to agree to a change. */
  isFrozen: boolean;
}

export function hasQuorum(members: readonly Host[]): boolean {
  return 2 * members.filter(({ health }) => health === 'up').length > members.length;
}

/** The other members that are in the host's zone, and will stay there. */
export function zoneMates(members: readonly Host[], host: Host, without?: Host): number {
  let count = 0;
  for (const member of members) {
    if (member.zone === host.zone && member.stays && member !== host && member !== without) count++;
  }
  return count;
}

/** A draft of where replicas should be. Only its end is compared with its start, so nothing is copied twice. */
export class ReplicaLayout {
  readonly hosts: Host[];
  readonly open: Host[];
  readonly groups: Group[];

  constructor({ nodes, shards, replicaCount }: ReplicaInput) {
    this.hosts = hostsOf(nodes, new Set(shards.flatMap(({ replicas }) => replicas)));
    this.open = this.hosts.filter(({ isOpen }) => isOpen);

    const byId = new Map(this.hosts.map((host) => [host.id, host]));
    const sorted = shards.toSorted((a, b) => a.id - b.id);
    this.groups = sorted.map(({ id, replicas, bytes, busy = false }) => {
      const before = replicas.map((nodeId) => byId.get(nodeId)!);
      const isNew = before.length === 0;
      const weight = REPLICA_BASE_BYTES + Math.round(bytes);
      const isFrozen = busy || !(isNew || hasQuorum(before));
      return { id, bytes: isNew ? 0 : bytes, weight, before, members: [], isFrozen };
    });

    const weight = this.groups.reduce((sum, group) => sum + group.weight, 0);
    const staying = this.hosts.filter(({ stays }) => stays);
    const parts = partsByZone(staying, replicaCount);
    for (const host of staying) {
      host.share = Math.round(weight * parts.get(host.zone)!);
      host.surplus = -host.share;
    }
    for (const group of this.groups) for (const host of group.before) this.add(group, host);
  }

  add(group: Group, host: Host): void {
    group.members.push(host);
    host.groups.add(group);
    host.surplus += group.weight;
  }

  remove(group: Group, host: Host): void {
    group.members.splice(group.members.indexOf(host), 1);
    host.groups.delete(group);
    host.surplus -= group.weight;
  }

  move(group: Group, from: Host, to: Host): void {
    this.remove(group, from);
    this.add(group, to);
  }
}

function hostsOf(nodes: readonly PlannedNode[], hosting: Set<string>): Host[] {
  const listed = new Map(nodes.map((node) => [node.id, node]));
  const zones = new Map<string, number>();
  return [...new Set([...listed.keys(), ...hosting])].sort().map((id, index) => {
    const { name = id, zone = '', health = 'dead', draining = false, full = false } = listed.get(id) ?? {};
    if (zone !== '' && !zones.has(zone)) zones.set(zone, index);
    const stays = health !== 'dead' && !draining;
    const isOpen = stays && health === 'up';
    return {
      id,
      name,
      zone: zones.get(zone) ?? index,
      health,
      stays,
      isOpen,
      isFull: full,
      groups: new Set(),
      surplus: 0,
      share: 0,
    };
  });
}

/**
 * The part of all shards that a node of each zone should hold. It is the same everywhere unless spreading over zones
 * forbids that: with three replicas and three zones, each zone holds everything, however few nodes it has.
 */
function partsByZone(hosts: readonly Host[], replicaCount: number): Map<number, number> {
  const sizes = new Map<number, number>();
  for (const { zone } of hosts) sizes.set(zone, (sizes.get(zone) ?? 0) + 1);
  const replicas = Math.min(replicaCount, hosts.length);
  const sum = (ofZone: (size: number) => number): number =>
    [...sizes.values()].reduce((total, size) => total + ofZone(size), 0);

  // Each zone that has the nodes holds `fewest` replicas of a shard, or one more.
  let fewest = 0;
  while (fewest < replicas && sum((size) => Math.min(size, fewest + 1)) <= replicas) fewest++;
  const held = (size: number, part: number): number =>
    Math.min(size, fewest + 1, Math.max(fewest, size * part));

  let [low, high] = [0, 1];
  for (let round = 0; round < 50; round++) {
    const middle = (low + high) / 2;
    if (sum((size) => held(size, middle)) < replicas) low = middle;
    else high = middle;
  }
  return new Map([...sizes].map(([zone, size]) => [zone, held(size, high) / size]));
}
