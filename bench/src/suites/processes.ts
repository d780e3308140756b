import type { Report } from '../report';
import type { Run } from '../run';
import { compareCpu } from '../server/cpu-comparison';
import { loadAndTune, withProductionServer, withServe } from '../server/production-server';

const ONE_OF_EACH = [
  'cluster',
  '--nodes',
  '1',
  '--shards',
  '1',
  '--replicas',
  '1',
  '--coordinators',
  '1',
] as const;

/** What the hop between a router and a shard costs, against the same services in one process. */
export function processesSuite(run: Run): Promise<Report> {
  return withServe(run, (serve, loaded) =>
    withProductionServer(run, ONE_OF_EACH, 'processes', async (cluster) => {
      const { ef } = await loadAndTune(run, 'a cluster of one shard', cluster.client);
      return compareCpu(
        run,
        'Processes: a router, a shard and a coordinator, against nearcast serve',
        { label: 'separate processes', on: cluster, settings: { ef } },
        { label: 'serve', on: serve, settings: { ef: loaded.ef } },
        1.6,
      );
    }),
  );
}
