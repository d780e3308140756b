import type { Collection, CollectionShard, RoutingState } from '@nearcast/proto';
import type { CollectionSpec, CollectionStats } from '@nearcast/proto/internal';

/** What one shard reported, by collection id. */
export interface ShardReport {
  shard: number;
  stats: ReadonlyMap<number, CollectionStats>;
}

export function describeCollection(spec: CollectionSpec, reports: readonly ShardReport[]): Collection {
  const { type, m, efConstruction, tenantQuota, ...settings } = spec.settings;
  const shares = reports.flatMap(({ stats }) => stats.get(spec.id) ?? []);
  const shards = reports.map(({ shard, stats }): CollectionShard => {
    const { records = 0, copies = 0, unindexed = 0, tenantRecords = 0 } = stats.get(spec.id) ?? {};
    return {
      id: shard,
      recordCount: records + tenantRecords,
      copyCount: copies + tenantRecords,
      unindexedCount: unindexed,
    };
  });
  const unindexedCount = shards.reduce((sum, shard) => sum + shard.unindexedCount, 0);
  const hasShared = settings.multiTenant && shares.some(({ records }) => records > 0);
  return {
    name: spec.name,
    ...settings,
    index: { type, m, efConstruction },
    tenantQuota: tenantQuota && tenantQuota.maxPoints + tenantQuota.maxBytes > 0 ? tenantQuota : undefined,
    tenantCount: shares.reduce((sum, { tenants }) => sum + tenants, Number(hasShared)),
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
