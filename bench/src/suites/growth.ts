import { setTimeout as sleep } from 'node:timers/promises';
import { ClusterService, type GetClusterResponse } from '@nearcast/proto';
import { BenchError, firstVectors } from '../data/data-set';
import { cachedExactAnswers, recallOf } from '../data/exact-answers';
import { percentile } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { CollectionClient } from '../server/collection-client';
import type { ServerProcess } from '../server/server-process';
import { SteadyTraffic } from '../server/steady-traffic';

/** Each point is indexed some ten times on its way, by processes that share one machine. */
const DEFAULT_POINTS = 20_000;
const POLL_MS = 250;
const PHASE_TIMEOUT_MS = 1_800_000;
const CALM_MS = 5000;
const { methods } = ClusterService;

async function settled(client: CollectionClient, nodes: number): Promise<GetClusterResponse> {
  for (const giveUpAt = Date.now() + PHASE_TIMEOUT_MS; Date.now() < giveUpAt;) {
    await sleep(POLL_MS);
    const cluster = await client.cluster();
    const isLed = cluster.shards.every(({ leader, replicas }) => leader === replicas[0]?.node);
    const isQuiet = cluster.rebalancing?.settled === true && cluster.jobs.length === 0;
    if (cluster.nodes.length === nodes && isQuiet && isLed) return cluster;
  }
  throw new BenchError(`The cluster did not settle: ${JSON.stringify((await client.cluster()).jobs)}`);
}

/** How far from the mean the farthest is, as a share of the mean. */
function unevenness(counts: readonly number[]): number {
  const mean = counts.reduce((sum, count) => sum + count, 0) / counts.length;
  return Math.max(...counts.map((count) => Math.abs(count / mean - 1)));
}

/** A cluster goes from 3 to 5 nodes and from 4 to 8 shards, and drains a node, while it is searched and written to. */
export function growthSuite(run: Run): Promise<Report> {
  const { k, cache, points = DEFAULT_POINTS, seconds } = run.options;
  const data = { ...run.data, base: firstVectors(run.data.base, points) };
  const exact = cachedExactAnswers(data, k, cache);
  const threshold = String(Math.min(1000, Math.ceil(data.base.count / 16)));
  const layout = ['--nodes', '3', '--shards', '4', '--coordinators', '1', '--training-threshold', threshold];
  return run.withServer(
    ['cluster', ...layout],
    async (_, server) => {
      const client = new CollectionClient((await server.ready).grpc, data, k);
      const { api } = client;
      console.error(`Loading ${data.base.count} points into 4 shards with 3 replicas`);
      await client.load();
      const { coordinators } = await settled(client, 3);
      const calm = (): Promise<void> => sleep(Math.min(CALM_MS, 4000 * seconds));
      const added: ServerProcess[] = [];
      const addNode = async (name: string): Promise<number> =>
        added.push(await run.addNode(name, coordinators));
      const changes: [name: string, change: () => Promise<unknown>, nodes: number][] = [
        ['Before', calm, 3],
        ['3 to 5 nodes', () => Promise.all(['shard-3', 'shard-4'].map(addNode)), 5],
        ['4 to 8 shards', () => api.call(ClusterService, methods.reshapeCluster, { shards: 8 }), 5],
        ['Drain a node', () => api.call(ClusterService, methods.drainNode, { node: 'shard-0' }), 5],
        ['After', calm, 5],
      ];

      const traffic = new SteadyTraffic(client, data, k, (rows) => recallOf(data, exact, rows));
      const phases = [];
      for (const [name, change, nodes] of changes) {
        console.error(name);
        const startMs = performance.now();
        const seen = await traffic.during(() => change().then(() => settled(client, nodes)));
        const { searchMs, writeMs, ...counts } = seen;
        phases.push({
          name,
          seconds: (performance.now() - startMs) / 1000,
          ...counts,
          searches: searchMs.length,
          writes: writeMs.length,
          searchP99Ms: percentile(searchMs, 0.99),
          longestSearchMs: percentile(searchMs, 1),
          longestWriteMs: percentile(writeMs, 1),
        });
      }

      const lostWrites = await traffic.countLost();
      const { shards } = await client.describe();
      const cluster = await client.cluster();
      const { consistent } = await api.call(ClusterService, methods.verifyCluster, { deep: true });
      client.close();
      await Promise.all(added.map((node) => node.close()));
      const hosted = cluster.nodes.map(({ id }) => ({
        replicas: cluster.shards.filter(({ replicas }) => replicas.some(({ node }) => node === id)).length,
        leaders: cluster.shards.filter(({ leader }) => leader === id).length,
      }));
      const records = unevenness(shards.map((shard) => shard.recordCount));
      const copies = unevenness(shards.map((shard) => shard.copyCount));
      const last = (label: string, value: string): string[] => [label, '', '', '', '', value];
      return {
        title: `Growth: ${fixed(data.base.count)} points, 3 replicas, under reads and writes that are not retried`,
        table: [
          ['', ...phases.map(({ name }) => name)],
          ['Time, s', ...phases.map((phase) => fixed(phase.seconds, 1))],
          ['Searches', ...phases.map((phase) => fixed(phase.searches))],
          ['Writes', ...phases.map((phase) => fixed(phase.writes))],
          ['Failed calls', ...phases.map((phase) => fixed(phase.failures.length))],
          ['Answers with a repeated or missing hit', ...phases.map((phase) => fixed(phase.badAnswers))],
          [`Recall@${k}`, ...phases.map((phase) => fixed(phase.recall, 4))],
          ['Search p99, ms', ...phases.map((phase) => fixed(phase.searchP99Ms))],
          ['Longest search, ms', ...phases.map((phase) => fixed(phase.longestSearchMs))],
          ['Longest write, ms', ...phases.map((phase) => fixed(phase.longestWriteMs))],
          last('Acknowledged writes lost', fixed(lostWrites)),
          last('Farthest shard from even: records, %', fixed(100 * records, 1)),
          last('  copies, %', fixed(100 * copies, 1)),
          last('Replicas on each node', hosted.map(({ replicas }) => replicas).join(' ')),
          last('Leaders on each node', hosted.map(({ leaders }) => leaders).join(' ')),
          last('Deep verification', consistent ? 'consistent' : 'INCONSISTENT'),
        ],
        figures: { phases, lostWrites, unevenness: { records, copies }, hosted, consistent },
      };
    },
    'growth',
  );
}
