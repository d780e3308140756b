import { CellIndex } from '@nearcast/placement';
import { Call, ShardLinks, Status, toCellMap, toStatusError } from '@nearcast/platform';
import { type CollectionSpec, ShardService } from '@nearcast/proto/internal';
import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';
import type { CollectionView } from '../directory/collection-view';
import { Directory } from '../directory/directory';

const LOAD_TIMEOUT_MS = 15_000;
/** Every shard has the map, so one that is down is not worth waiting for. */
const SHARD_PATIENCE_MS = 200;

interface Entry {
  spec: CollectionSpec;
  loading: Promise<CellIndex>;
  index?: CellIndex;
}

/** The cell map that each collection is searched by, fetched from a shard at its first search. */
@Injectable()
export class CellMaps implements OnApplicationShutdown {
  /** By collection name. */
  private readonly entries = new Map<string, Entry>();
  private readonly lifetime = new Call();

  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(ShardLinks) private readonly shards: ShardLinks,
  ) {
    let { clusterId } = directory.catalog.topology;
    directory.onChange(() => {
      const { collections, topology } = directory.catalog;
      if (topology.clusterId !== clusterId) this.entries.clear();
      clusterId = topology.clusterId;
      for (const [name, { spec }] of this.entries) {
        if (!sameMap(spec, collections.get(name))) this.entries.delete(name);
      }
    });
  }

  onApplicationShutdown(): void {
    this.lifetime.cancel();
  }

  /** Undefined when every shard has to be asked. A promise only while the map is being fetched. */
  of(view: CollectionView, call: Call): CellIndex | Promise<CellIndex> | undefined {
    if (view.spec.activeEpoch === 0 || view.shards.length === 1) return undefined;
    const known = this.entries.get(view.spec.name);
    const entry = known !== undefined && sameMap(known.spec, view.spec) ? known : this.load(view);
    return entry.index ?? call.race(entry.loading);
  }

  /** Callers share the fetch, so it runs under none of their deadlines. */
  private load(view: CollectionView): Entry {
    const { spec } = view;
    const entry: Entry = { spec, loading: this.fetch(view) };
    if (sameMap(spec, this.directory.catalog.collections.get(spec.name))) this.entries.set(spec.name, entry);
    entry.loading.then(
      (index) => (entry.index = index),
      () => this.entries.get(spec.name) === entry && this.entries.delete(spec.name),
    );
    return entry;
  }

  private async fetch(view: CollectionView): Promise<CellIndex> {
    const { spec, shards } = view;
    const giveUpAt = Date.now() + LOAD_TIMEOUT_MS;
    for (let turn = spec.id; ; turn++) {
      const shard = shards[turn % shards.length]!;
      const request = { target: view.target(shard), epoch: spec.activeEpoch };
      try {
        const { map } = await this.shards.call(
          { service: ShardService, shard, to: 'any', lane: 'query', patienceMs: SHARD_PATIENCE_MS },
          this.lifetime,
          (api) => api.getCellMap(request, this.lifetime),
        );
        return new CellIndex(toCellMap(map, spec.settings));
      } catch (error) {
        if (toStatusError(error).code !== Status.UNAVAILABLE || Date.now() > giveUpAt) throw error;
      }
    }
  }
}

function sameMap(a: CollectionSpec, b: CollectionSpec | undefined): boolean {
  return a.id === b?.id && a.activeEpoch === b.activeEpoch;
}
