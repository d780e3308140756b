import { clearScreenDown, cursorTo } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { TransientError } from '../client/rest-client';
import { type ClientFlags, hindrancesOf, Session } from '../client/session';
import type { Cluster } from '../client/wire';
import { counted, formatBytes, formatCount, formatTable } from '../terminal/format';
import { isTerminal, print } from '../terminal/printable';
import { describeJob } from '../terminal/progress';

const WATCH_MS = 1000;

export interface StatusFlags extends ClientFlags {
  watch?: boolean;
}

export async function run(flags: StatusFlags): Promise<void> {
  const { json = false, watch = false } = flags;
  const session = new Session(flags);
  const isScreen = !json && isTerminal(process.stdout);
  const look = async (): Promise<string[]> => {
    const cluster = await session.cluster();
    return json ? [JSON.stringify(cluster)] : describeCluster(cluster, isScreen);
  };
  // A wrong address fails at once. A server that goes away later is waited for.
  let lines = await look();
  if (!watch) {
    await print(lines);
    return;
  }

  for (let shown = '', isLost = false; ;) {
    if (isScreen) {
      await redraw(lines);
    } else if (lines.join('\n') !== shown) {
      shown = lines.join('\n');
      if (!(await print(json || isLost ? lines : [...lines, ''], isLost ? process.stderr : process.stdout)))
        return;
    }
    await sleep(WATCH_MS);
    try {
      [lines, isLost] = [await look(), false];
    } catch (error) {
      if (!(error instanceof TransientError)) throw error;
      [lines, isLost] = [[`Trying again: ${error.message}`], true];
    }
  }
}

async function redraw(lines: string[]): Promise<void> {
  const { stdout } = process;
  const room = Math.max(2, (stdout.rows || Infinity) - 1);
  const fitting =
    lines.length > room ? [...lines.slice(0, room - 1), `and ${lines.length - room + 1} more lines`] : lines;
  cursorTo(stdout, 0, 0);
  clearScreenDown(stdout);
  await print(fitting.map((line) => line.slice(0, stdout.columns || undefined)));
}

/** What changes most comes first, since a screen may not hold it all. */
export function describeCluster(cluster: Cluster, withBars: boolean): string[] {
  const { id, nodes, shards, jobs, coordinators, rebalancing } = cluster;
  const state = rebalancing?.settled ? ', in balance' : '';
  const coordinatorNames = coordinators.map((each) => {
    if (each.id === cluster.coordinator_leader) return `${each.name} (leader)`;
    return each.alive ? each.name : `${each.name} (down)`;
  });
  const sections = [
    [
      `Cluster ${id}: ${counted(nodes.length, 'node')}, ${counted(shards.length, 'shard')}${state}`,
      `Coordinators: ${coordinatorNames.join(', ')}`,
      ...hindrancesOf(cluster),
    ],
    jobs.length === 0 ? ['No job is under way.'] : jobs.map((job) => describeJob(job, withBars)),
    nodes.length === 0 ? ['No node has joined yet.'] : nodeTable(cluster),
    shards.length === 0 ? ['The shards wait for more nodes to join.'] : shardTable(cluster),
  ];
  return sections.flatMap((lines, at) => (at === 0 ? lines : ['', ...lines]));
}

function nodeTable({ nodes, shards }: Cluster): string[] {
  const rows = nodes
    .toSorted((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }))
    .map(({ id, name, address, zone, alive, draining, read_only: isReadOnly }) => {
      const hosted = shards.filter(({ replicas }) => replicas.some(({ node }) => node === id));
      const drain = hosted.length === 0 ? ', drained' : ', draining';
      return [
        name,
        `${alive ? 'up' : 'down'}${isReadOnly ? ', read-only' : ''}${draining ? drain : ''}`,
        zone,
        address,
        formatCount(hosted.length),
        formatCount(hosted.filter(({ leader }) => leader === id).length),
        formatBytes(hosted.reduce((sum, { bytes }) => sum + bytes, 0)),
        id,
      ];
    });
  return formatTable(['NODE', 'STATE', 'ZONE', 'ADDRESS', 'REPLICAS', 'LEADERS', 'SIZE', 'ID'], rows);
}

function shardTable({ nodes, shards }: Cluster): string[] {
  const names = new Map(nodes.map(({ id, name }) => [id, name]));
  const nameOf = (id: string): string => names.get(id) ?? id;
  const rows = shards.map((shard) => [
    `${shard.id}${shard.retiring ? ' (retiring)' : ''}`,
    formatCount(shard.slots),
    formatBytes(shard.bytes),
    formatCount(shard.queries_per_second),
    shard.leader === '' ? 'none' : nameOf(shard.leader),
    shard.replicas
      .map(({ node, ready, error }) => (ready ? nameOf(node) : `${nameOf(node)} (${error || 'not ready'})`))
      .join(', '),
  ]);
  return formatTable(['SHARD', 'SLOTS', 'SIZE', 'QUERIES/S', 'LEADER', 'REPLICAS'], rows);
}
