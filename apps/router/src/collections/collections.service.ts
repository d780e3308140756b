import { compareIds } from '@nearcast/engine';
import { type Call, CoordinatorLink, expectedBytes } from '@nearcast/platform';
import type { Collection, CreateCollectionRequest, Embedder, UpdateCollectionRequest } from '@nearcast/proto';
import type { CollectionSpec, DeleteCollectionRequest, EmbedderSettings } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { Pacer } from '../calls/pacer';
import { CollectionView } from '../directory/collection-view';
import { Directory, isStale } from '../directory/directory';
import { Homes } from '../directory/homes';
import { Embedders } from '../embedding/embedders';
import { PresetRecalls, RECALL_TARGETS } from '../search/preset-recalls';
import { checkCollectionName } from '../validation/fields';
import { describeCollection, type ShardReport } from './description';
import { checkEmbedderFits, parseCreate, parseUpdate } from './parse-collection';

/** Each change ends with a refresh, so that the caller's next request already goes by it. */
@Injectable()
export class CollectionsService {
  constructor(
    @Inject(CoordinatorLink) private readonly coordinator: CoordinatorLink,
    @Inject(Directory) private readonly directory: Directory,
    @Inject(Embedders) private readonly embedders: Embedders,
    @Inject(Homes) private readonly homes: Homes,
    @Inject(PresetRecalls) private readonly presetRecalls: PresetRecalls,
  ) {}

  async create(given: CreateCollectionRequest, call: Call): Promise<Collection> {
    const request = parseCreate(given, given.embedder && (await this.embedders.choose(given.embedder, call)));
    const { collection } = await this.coordinator.call(call, (api) => api.createCollection(request, call));
    await this.directory.refreshIfPossible(call);
    const empty = this.directory.catalog.shardIds.map((shard): ShardReport => ({ shard, stats: new Map() }));
    return this.describe(collection, empty, call);
  }

  async get(name: string, call: Call): Promise<Collection> {
    await this.directory.refreshIfPossible(call);
    return this.directory.withCollection(name, call, async ({ spec }) =>
      this.describe(spec, await this.reports([spec.id], call), call),
    );
  }

  async list(call: Call): Promise<Collection[]> {
    // With no copy yet, an empty list would be a guess.
    await (this.directory.ready ? this.directory.refreshIfPossible(call) : this.directory.refresh(call));
    const specs = [...this.directory.catalog.collections.values()].sort((a, b) => compareIds(a.name, b.name));
    const reports = specs.length === 0 ? [] : await this.reports([], call);
    const pacer = new Pacer(call);
    const collections: Collection[] = [];
    for (const spec of specs) {
      collections.push(await this.describeOnce(spec, reports, call));
      if (pacer.due()) await pacer.pause();
    }
    return collections;
  }

  async update(given: UpdateCollectionRequest, call: Call): Promise<Collection> {
    const request = parseUpdate(given);
    if (given.embedder) request.embedder = await this.newEmbedder(request.name, given.embedder, call);
    const { collection } = await this.coordinator.call(call, (api) => api.updateCollection(request, call));
    await this.directory.refreshIfPossible(call);
    return this.describeOnce(collection, await this.reports([collection.id], call), call);
  }

  async delete(request: DeleteCollectionRequest, call: Call): Promise<void> {
    await this.coordinator.call(call, (api) => api.deleteCollection(request, call));
    await this.directory.refreshIfPossible(call);
  }

  async optimize(name: string, call: Call): Promise<void> {
    checkCollectionName('collection', name);
    await this.coordinator.call(call, (api) => api.optimizeCollection({ name }, call));
    await this.directory.refreshIfPossible(call);
  }

  private async newEmbedder(name: string, given: Embedder, call: Call): Promise<EmbedderSettings> {
    await this.directory.refreshIfPossible(call);
    return this.directory.withCollection(name, call, async ({ spec: { settings } }) => {
      const path = given.path === '' ? (settings.embedder?.path ?? '') : given.path;
      const chosen = await this.embedders.choose({ ...given, path }, call);
      checkEmbedderFits(chosen, settings.dimension);
      return chosen.settings;
    });
  }

  private async describe(spec: CollectionSpec, reports: ShardReport[], call: Call): Promise<Collection> {
    const collection = describeCollection(spec, reports);
    if (spec.settings.dimension === 0) return collection;
    const view = new CollectionView(spec, this.directory.catalog);
    const recalls = reports.map(({ stats }) => stats.get(spec.id)?.recalls ?? []);
    return { ...collection, recall: await this.presetRecalls.of(view, recalls, call) };
  }

  /** For calls that do not start over when the cell map that recall is measured by has just been replaced. */
  private describeOnce(spec: CollectionSpec, reports: ShardReport[], call: Call): Promise<Collection> {
    return this.describe(spec, reports, call).catch((error: unknown) => {
      if (isStale(error)) return describeCollection(spec, reports);
      throw error;
    });
  }

  /** @param collections Empty for all. */
  private reports(collections: number[], call: Call): Promise<ShardReport[]> {
    return this.directory.withShards(call, ({ shardIds, topology, slots, collections: known }) => {
      const bytes = expectedBytes(collections.length || known.size, 2 * RECALL_TARGETS.length);
      return this.homes.readEach(shardIds, bytes, call, async (api, shard) => {
        const address = { clusterId: topology.clusterId, shard };
        const slotsDigest = slots.slotsOf(shard).digest;
        const response = await api.describe(
          { address, collections, recallTargets: RECALL_TARGETS, slotsDigest },
          call,
        );
        return { shard, stats: new Map(response.collections.map((stats) => [stats.collection, stats])) };
      });
    });
  }
}
