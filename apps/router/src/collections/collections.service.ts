import { compareIds } from '@nearcast/engine';
import { type Call, CoordinatorLink, ShardLinks } from '@nearcast/platform';
import type { Collection } from '@nearcast/proto';
import {
  type CreateCollectionRequest,
  type DeleteCollectionRequest,
  ShardService,
  type UpdateCollectionRequest,
} from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { Directory } from '../directory/directory';
import { checkCollectionName } from '../validation/fields';
import { describeCollection, type ShardReport } from './description';

/** Each change ends with a refresh, so that the caller's next request already goes by it. */
@Injectable()
export class CollectionsService {
  constructor(
    @Inject(CoordinatorLink) private readonly coordinator: CoordinatorLink,
    @Inject(Directory) private readonly directory: Directory,
    @Inject(ShardLinks) private readonly shards: ShardLinks,
  ) {}

  async create(request: CreateCollectionRequest, call: Call): Promise<Collection> {
    const { collection } = await this.coordinator.call(call, (api) => api.createCollection(request, call));
    await this.directory.refreshIfPossible(call);
    const empty = this.directory.catalog.shardIds.map((shard): ShardReport => ({ shard, stats: new Map() }));
    return describeCollection(collection, empty);
  }

  async get(name: string, call: Call): Promise<Collection> {
    await this.directory.refreshIfPossible(call);
    return this.directory.withCollection(name, call, async ({ spec }) =>
      describeCollection(spec, await this.reports([spec.id], call)),
    );
  }

  async list(call: Call): Promise<Collection[]> {
    // With no copy yet, an empty list would be a guess.
    await (this.directory.ready ? this.directory.refreshIfPossible(call) : this.directory.refresh(call));
    const specs = [...this.directory.catalog.collections.values()].sort((a, b) => compareIds(a.name, b.name));
    const reports = specs.length === 0 ? [] : await this.reports([], call);
    return specs.map((spec) => describeCollection(spec, reports));
  }

  async update(request: UpdateCollectionRequest, call: Call): Promise<Collection> {
    const { collection } = await this.coordinator.call(call, (api) => api.updateCollection(request, call));
    await this.directory.refreshIfPossible(call);
    return describeCollection(collection, await this.reports([collection.id], call));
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

  /** @param collections Empty for all. */
  private reports(collections: number[], call: Call): Promise<ShardReport[]> {
    const { shardIds, topology } = this.directory.catalog;
    return Promise.all(
      shardIds.map(async (shard) => {
        const request = { address: { clusterId: topology.clusterId, shard }, collections, recallTargets: [] };
        const route = { service: ShardService, shard, to: 'any', lane: 'query' } as const;
        const response = await this.shards.call(route, call, (api) => api.describe(request, call));
        return { shard, stats: new Map(response.collections.map((stats) => [stats.collection, stats])) };
      }),
    );
  }
}
