import { slotOf } from '@nearcast/placement';
import type { CollectionSpec, Target } from '@nearcast/proto/internal';
import type { Catalog } from './catalog';

/** One collection and the shards around it, as one attempt at a call sees them. */
export class CollectionView {
  constructor(
    readonly spec: CollectionSpec,
    private readonly catalog: Catalog,
  ) {}

  get shards(): readonly number[] {
    return this.catalog.shardIds;
  }

  target(shard: number): Target {
    const address = { clusterId: this.catalog.topology.clusterId, shard };
    return { address, collection: this.spec.id, revision: this.spec.revision, tenant: '' };
  }

  /** Splits items by the shard that holds their record, and keeps their order. */
  byHome<Item>(items: Iterable<Item>, idOf: (item: Item) => string): Map<number, Item[]> {
    const { slotOwners } = this.catalog.topology;
    const groups = new Map<number, Item[]>();
    for (const item of items) {
      const home =
        this.shards.length === 1 ? this.shards[0]! : slotOwners[slotOf(this.spec.name, idOf(item))]!;
      const group = groups.get(home);
      if (group === undefined) groups.set(home, [item]);
      else group.push(item);
    }
    return groups;
  }
}
