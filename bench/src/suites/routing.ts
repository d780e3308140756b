import type { SearchRequest } from '@nearcast/proto';
import { BenchError } from '../data/data-set';
import { sweepEf } from '../measure/ef-sweep';
import type { Report } from '../report';
import type { Run } from '../run';
import { compareCpu } from '../server/cpu-comparison';
import { withProductionServer } from '../server/production-server';

/** `target_recall` is swept as an ef is: the first step asks for 0.8, and each doubling halves the misses. */
const FIRST_STEP = 10;
const routedAt = (step: number): Partial<SearchRequest> => ({ targetRecall: 1 - 2 / step });

/** The CPU of a whole cluster for a routed query, against asking every shard. */
export function routingSuite(run: Run): Promise<Report> {
  const { shards } = run.options;
  const command = ['cluster', '--shards', String(shards), '--replicas', '1', '--coordinators', '1'] as const;
  return withProductionServer(run, command, 'routing', async (cluster) => {
    console.error(`Loading a cluster of ${shards} shards`);
    await cluster.client.load();
    if ((await cluster.client.describe()).routing?.state !== 'routed')
      throw new BenchError(`There are too few points to route among ${shards} shards. Lower --shards.`);
    const answer = async (settings: Partial<SearchRequest>): Promise<number[][]> =>
      (await cluster.client.searchAll(settings)).rows;
    const everyShard = await run.tune('asking every shard', (ef) => answer({ ef, maxShards: shards }));
    // Even the least ef may pass the run's recall by far, so the routed side must match what was reached.
    const recallAt = async (step: number): Promise<number> => run.recallOf(await answer(routedAt(step)));
    const routed = await sweepEf('routing', recallAt, everyShard.recall, FIRST_STEP);
    return compareCpu(
      run,
      `Routing: ${shards} shards, one replica each`,
      { label: 'routed', on: cluster, settings: routedAt(routed.ef) },
      { label: `all ${shards} shards`, on: cluster, settings: { ef: everyShard.ef, maxShards: shards } },
      0.5,
    );
  });
}
