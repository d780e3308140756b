import { fixed, type Report } from '../report';
import type { Run } from '../run';
import type { CollectionClient, SearchSettings } from '../server/collection-client';

async function measureRouting(
  run: Run,
  client: CollectionClient,
  settings: SearchSettings,
): Promise<{ recall: number; meanShards: number }> {
  const { rows, meanShards } = await client.searchAll(settings);
  return { recall: run.recallOf(rows), meanShards };
}

/** How few shards a cluster of processes asks, at what recall, and how evenly it fills them. */
export function clusterSuite(run: Run): Promise<Report> {
  const { k, shards, recall: targetRecall } = run.options;
  const layout = ['--shards', String(shards), '--replicas', '1', '--coordinators', '1'];
  return run.withServer(['cluster', ...layout], async (client) => {
    console.error(`Loading a cluster of ${shards} shards`);
    const load = await client.load();
    const collection = await client.describe();
    const routing = collection.routing?.state ?? 'unknown';
    const copies = collection.shards.map((shard) => shard.copyCount);
    const largestOverMean = (Math.max(...copies) * shards) / copies.reduce((sum, count) => sum + count, 0);
    const byDefault = await measureRouting(run, client, {});
    const targeted = await measureRouting(run, client, { targetRecall });
    return {
      title: `Cluster: ${shards} shards, one replica each`,
      table: [
        ['', 'Nearcast'],
        ['All writes durable, s', fixed(load.writtenSeconds, 1)],
        ['Fully indexed and placed, s', fixed(load.indexedSeconds, 1)],
        ['Routing', routing],
        ['Largest shard / mean', fixed(largestOverMean, 3)],
        [`Default settings: recall@${k}`, fixed(byDefault.recall, 4)],
        ['  shards a query', fixed(byDefault.meanShards, 2)],
        [`target_recall ${targetRecall}: recall@${k}`, fixed(targeted.recall, 4)],
        ['  shards a query', fixed(targeted.meanShards, 2)],
      ],
      figures: {
        ...load,
        routing,
        copies,
        largestOverMean,
        byDefault,
        targeted: { targetRecall, ...targeted },
      },
    };
  });
}
