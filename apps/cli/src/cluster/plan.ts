import { randomBytes } from 'node:crypto';
import path from 'node:path';
import { formatAddress } from '@nearcast/platform';
import { memoryBudgetOf, memoryLimitOf, toInvocation } from '../config/resolve';
import type { PartialValues, SettingsOf } from '../config/settings';
import type { ApiAddresses } from '../process/announce';
import { foreignFolder } from '../process/data-folder';
import { FreePorts } from '../process/ports';

/** Only the routers listen on --host. Nothing outside the machine has business with the others. */
const LOOPBACK = '127.0.0.1';

/** Of the memory limit, for all children of a role together. */
const MEMORY_SHARES = { shard: 0.75, router: 0.2, coordinator: 0.05 };
/** With less, a process would refuse work while it is idle. */
const LEAST_MEMORY_BYTES = 256 * 2 ** 20;

export interface ChildPlan {
  name: string;
  folder: string;
  /** The same at every restart, so a child comes back on its ports. */
  args: string[];
  env: Record<string, string>;
}

export interface ClusterPlan {
  coordinators: ChildPlan[];
  nodes: ChildPlan[];
  routers: ChildPlan[];
  addresses: ApiAddresses[];
}

/** With other coordinators, or without nodes that hold its data, a cluster would never become ready. */
export function checkLayout({ data, nodes, coordinators }: SettingsOf<'cluster'>, existing: string[]): void {
  if (existing.includes('coordinator')) throw foreignFolder(data, 'serve');
  const count = (role: string): number =>
    Math.max(0, ...existing.map((name) => Number(new RegExp(`^${role}-(\\d+)$`).exec(name)?.[1] ?? -1) + 1));
  const mismatch = (flag: string, needed: number, given: number): Error =>
    new Error(`${data} holds a cluster that needs ${flag} ${needed}, but this one has ${given}`);
  const [oldCoordinators, oldNodes] = [count('coordinator'), count('shard')];
  if (oldCoordinators > 0 && oldCoordinators !== coordinators)
    throw mismatch('--coordinators', oldCoordinators, coordinators);
  if (oldNodes > nodes) throw mismatch('--nodes', oldNodes, nodes);
}

export async function planCluster(settings: SettingsOf<'cluster'>): Promise<ClusterPlan> {
  const { host, grpcPort, httpPort } = settings;
  const free = new FreePorts([grpcPort, httpPort]);
  const times = <T>(count: number, make: (index: number) => Promise<T>): Promise<T[]> =>
    Promise.all(Array.from({ length: count }, (_, index) => make(index)));
  const peerPorts = async (): Promise<{ host: string; peerPort: number; httpPort: number }> => ({
    host: LOOPBACK,
    peerPort: await free.next(LOOPBACK),
    httpPort: await free.next(LOOPBACK),
  });
  const apiPort = async (wanted: number, index: number): Promise<number> =>
    index === 0 && wanted !== 0 ? wanted : free.next(host);

  const coordinators = await times(settings.coordinators, peerPorts);
  const nodes = await times(settings.nodes, peerPorts);
  const routers = await times(settings.routers, async (index) => ({
    grpcPort: await apiPort(grpcPort, index),
    httpPort: await apiPort(httpPort, index),
  }));

  const join = coordinators.map(({ peerPort }) => formatAddress(LOOPBACK, peerPort));
  const shardNodes = nodes.map(({ peerPort }) => formatAddress(LOOPBACK, peerPort));
  const memoryBudget = memoryBudgetOf(settings, settings.nodes);
  // Loopback is open to every user of the machine.
  const clusterToken = settings.clusterToken ?? [randomBytes(32).toString('hex')];
  const shared = { ...settings, join, shardNodes, memoryBudget, clusterToken };
  const children = (role: 'coordinator' | 'shard' | 'router', ports: PartialValues[]): ChildPlan[] =>
    ports.map((own, index) => {
      const name = `${role}-${index}`;
      const folder = path.resolve(settings.data, name);
      const shareBytes = (MEMORY_SHARES[role] * memoryLimitOf(settings)) / ports.length;
      const memoryLimit = Math.max(LEAST_MEMORY_BYTES, Math.floor(shareBytes));
      return {
        name,
        folder,
        ...toInvocation(role, { ...shared, ...own, name, memoryLimit, data: folder }),
      };
    });
  return {
    coordinators: children('coordinator', coordinators),
    nodes: children('shard', nodes),
    routers: children('router', routers),
    addresses: routers.map((ports) => ({
      grpc: formatAddress(host, ports.grpcPort),
      http: formatAddress(host, ports.httpPort),
    })),
  };
}
