import type { Collection, CollectionShard, RoutingState } from '@nearcast/proto';
import type { CollectionSpec, CollectionStats } from '@nearcast/proto/internal';

/** What one shard reported, by collection id. */
export interface ShardReport {
  shard: number;
  stats: ReadonlyMap<number, CollectionStats>;
}

export function describeCollection(spec: CollectionSpec, reports: readonly ShardReport[]): Collection {
  const { dimension, metric, type, m, efConstruction, quantization } = spec.settings;
  const shards = reports.map(({ shard, stats }): CollectionShard => {
    const { records = 0, copies = 0, unindexed = 0 } = stats.get(spec.id) ?? {};
    return { id: shard, recordCount: records, copyCount: copies, unindexedCount: unindexed };
  });
  const unindexedCount = shards.reduce((sum, shard) => sum + shard.unindexedCount, 0);
  return {
    name: spec.name,
    dimension,
    metric,
    index: { type, m, efConstruction },
    quantization,
    pointCount: shards.reduce((sum, shard) => sum + shard.recordCount, 0),
    indexing: { state: unindexedCount > 0 ? 'building' : 'ready', unindexedCount },
    routing: { state: routingState(spec), epoch: spec.activeEpoch },
    shards,
  };
}

function routingState({ activeEpoch, moving }: CollectionSpec): RoutingState {
  if (moving) return 'moving';
  return activeEpoch === 0 ? 'broadcast' : 'routed';
}
