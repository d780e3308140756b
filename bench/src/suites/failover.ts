import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { GetClusterResponse } from '@nearcast/proto';
import { BenchError } from '../data/data-set';
import { median } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import type { CollectionClient } from '../server/collection-client';
import type { ServerProcess } from '../server/server-process';

const SHARDS = 6;
/** Enough that one write has a point on every shard. */
const PROBE_POINTS = 64;
const SETTLE_TIMEOUT_MS = 120_000;
/** Longer than the time between a node's reports, so that the state read is not one from before. */
const REPORT_DELAY_MS = 1500;

/** Waits until every replica is ready and every shard is led by its first. */
async function settled(client: CollectionClient): Promise<GetClusterResponse> {
  for (const giveUpAt = Date.now() + SETTLE_TIMEOUT_MS; Date.now() < giveUpAt;) {
    await sleep(REPORT_DELAY_MS);
    const cluster = await client.cluster();
    const isCalm = cluster.shards.every(
      ({ leader, replicas }) => leader === replicas[0]?.node && replicas.every((replica) => replica.ready),
    );
    if (isCalm) return cluster;
  }
  throw new BenchError('The leaders of the cluster did not settle.');
}

/** A term begins only with an election, so their sum counts every one, even one that the same node wins. */
function termsOf({ shards }: GetClusterResponse): number {
  return shards.reduce((sum, { replicas }) => sum + Math.max(...replicas.map((replica) => replica.term)), 0);
}

/** The time from a leader's SIGKILL to the answer of a write that is sent just after it, and not retried. */
async function failOver(client: CollectionClient, server: ServerProcess, shard: number): Promise<number> {
  const { nodes, shards } = await settled(client);
  const { name } = nodes.find((node) => node.id === shards[shard]!.leader)!;
  const pid = Number(readFileSync(join(server.dataFolder, name, 'pid'), 'utf8'));
  await client.rewrite(PROBE_POINTS);
  const startMs = performance.now();
  process.kill(pid, 'SIGKILL');
  await client.rewrite(PROBE_POINTS);
  return (performance.now() - startMs) / 1000;
}

/** Whether a full-speed load causes elections, and how long a leader's death holds up writes. */
export function failoverSuite(run: Run): Promise<Report> {
  const layout = ['--nodes', '3', '--replicas', '3', '--coordinators', '3', '--shards', String(SHARDS)];
  return run.withServer(
    ['cluster', ...layout],
    async (client, server) => {
      console.error('Loading a cluster with 3 replicas');
      const before = await settled(client);
      const load = await client.load();
      const after = await settled(client);
      const elections = termsOf(after) - termsOf(before);
      const coordinatorElections = after.coordinatorTerm - before.coordinatorTerm;

      console.error('Killing leaders');
      const pauses: number[] = [];
      for (let round = 0; round < run.options.rounds; round++) {
        pauses.push(await failOver(client, server, round % SHARDS));
      }
      return {
        title: `Failover: ${SHARDS} shards, 3 replicas each, 3 coordinators`,
        table: [
          ['', 'Nearcast'],
          ['All writes durable, s', fixed(load.writtenSeconds, 1)],
          ['Fully indexed and placed, s', fixed(load.indexedSeconds, 1)],
          ['Elections meanwhile: shards', String(elections)],
          ['  coordinators', String(coordinatorElections)],
          [`Writes resume after a leader's SIGKILL, s: median of ${pauses.length}`, fixed(median(pauses), 2)],
          ['  longest', fixed(Math.max(...pauses), 2)],
        ],
        figures: { ...load, elections, coordinatorElections, pauses },
      };
    },
    'failover',
  );
}
