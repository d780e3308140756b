import type { Settings } from '../core/settings';
import { Ledger } from '../simulation/ledger';
import { Random } from '../simulation/random';
import { World } from '../simulation/world';

interface ClusterOptions {
  voters?: string[];
  spares?: string[];
  groups?: number;
  seed?: number;
  settings?: Partial<Settings>;
}

/** A calm simulated cluster with the production timings, in which node a leads every group. */
export async function startCluster(options: ClusterOptions = {}) {
  const { voters = ['a', 'b', 'c'], spares = [], groups = 1, seed = 1, settings } = options;
  const groupIds = Array.from({ length: groups }, (_, i) => i + 1);
  const trace: string[] = [];
  const world = new World({
    random: new Random(seed),
    nodeIds: [...voters, ...spares],
    groups: new Map(groupIds.map((groupId) => [groupId, { voters, learners: [] }])),
    settings,
    openMachine: (place) => Ledger.open(place),
    eraseMachine: (place) => Ledger.erase(place),
    onTrace: (line) => trace.push(line.replace(' group 1:', ':')),
  });
  const on = (nodeId: string, groupId = 1) => world.node(nodeId).replicas.get(groupId)!;
  const isReady = (nodeId: string) =>
    groupIds.every((groupId) => world.node(nodeId).replicas.get(groupId)?.group.status().caughtUp);
  await world.runUntil('a leader', () => voters.every(isReady), 1000);
  trace.length = 0;

  const finish = <T>(work: Promise<T>, withinMs = 60_000) => world.finish('a call to end', work, withinMs);
  const write = (line: string, nodeId = world.leaderOf(1)!.nodeId) =>
    finish(on(nodeId).group.propose(Buffer.from(line)));
  return {
    world,
    trace,
    on,
    finish,
    write,
    writeMany: async (count: number) => {
      for (let i = 0; i < count; i++) await write(`line ${i}`);
    },
    /** What a linearizable read finds on a node. */
    read: async (nodeId: string) => {
      await world.runUntil('the replica to open', () => world.node(nodeId).replicas.has(1), 1000);
      await finish(on(nodeId).group.read());
      return on(nodeId).machine.lines;
    },
  };
}
