import { SLOT_COUNT, slotOf } from '@nearcast/placement';
import type { CollectionSpec, Target } from '@nearcast/proto/internal';
import type { Catalog } from './catalog';

/**
 * One collection and the shards around it, as one attempt at a call sees them.
 * A tenant is as `tenantOf` returns it: '' is spread over all shards, and any other lives whole on one.
 */
export class CollectionView {
  constructor(
    readonly spec: CollectionSpec,
    private readonly catalog: Catalog,
  ) {}

  get shards(): readonly number[] {
    return this.catalog.shardIds;
  }

  target(shard: number, tenant = ''): Target {
    const address = { clusterId: this.catalog.topology.clusterId, shard };
    const slotsDigest = tenant === '' ? this.catalog.slots.slotsOf(shard).digest : undefined;
    return { address, collection: this.spec.id, revision: this.spec.revision, tenant, slotsDigest };
  }

  /** The share of ids, and of whole tenants, that a shard is the home of. */
  shareOf(shard: number): number {
    return this.catalog.slots.slotsOf(shard).size / SLOT_COUNT;
  }

  /** The shard of a whole tenant, or the home of an id of the spread one. */
  shardOf(key: string): number {
    const { shardIds, slots } = this.catalog;
    return shardIds.length === 1 ? shardIds[0]! : slots.owners[slotOf(this.spec.name, key)]!;
  }

  /** The shards that hold a tenant's records. */
  shardsOf(tenant: string): readonly number[] {
    return tenant === '' ? this.shards : [this.shardOf(tenant)];
  }

  /** Splits a tenant's items by the shard that holds their record, and keeps their order. */
  byHome<Item>(tenant: string, items: Item[], idOf: (item: Item) => string): Map<number, Item[]> {
    if (tenant !== '' && items.length > 0) return new Map([[this.shardOf(tenant), items]]);
    const groups = new Map<number, Item[]>();
    for (const item of items) {
      const home = this.shardOf(idOf(item));
      const group = groups.get(home);
      if (group === undefined) groups.set(home, [item]);
      else group.push(item);
    }
    return groups;
  }
}
