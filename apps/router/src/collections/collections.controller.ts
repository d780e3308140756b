import type { Call } from '@nearcast/platform';
import type {
  Collection,
  CreateCollectionRequest,
  DeleteCollectionRequest,
  DeleteCollectionResponse,
  GetCollectionRequest,
  ListCollectionsRequest,
  ListCollectionsResponse,
  ListEmbeddersResponse,
  OptimizeCollectionRequest,
  OptimizeCollectionResponse,
  UpdateCollectionRequest,
} from '@nearcast/proto';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { Embedders } from '../embedding/embedders';
import { CollectionsService } from './collections.service';
import { parseDelete } from './parse-collection';

@Controller()
export class CollectionsController {
  constructor(
    @Inject(CollectionsService) private readonly collections: CollectionsService,
    @Inject(Embedders) private readonly embedders: Embedders,
  ) {}

  @GrpcMethod('CollectionService')
  createCollection(request: CreateCollectionRequest, call: Call): Promise<Collection> {
    return this.collections.create(request, call);
  }

  @GrpcMethod('CollectionService')
  getCollection(request: GetCollectionRequest, call: Call): Promise<Collection> {
    return this.collections.get(request.collection, call);
  }

  @GrpcMethod('CollectionService')
  async listCollections(_request: ListCollectionsRequest, call: Call): Promise<ListCollectionsResponse> {
    return { collections: await this.collections.list(call) };
  }

  @GrpcMethod('CollectionService')
  updateCollection(request: UpdateCollectionRequest, call: Call): Promise<Collection> {
    return this.collections.update(request, call);
  }

  @GrpcMethod('CollectionService')
  async deleteCollection(request: DeleteCollectionRequest, call: Call): Promise<DeleteCollectionResponse> {
    await this.collections.delete(parseDelete(request), call);
    return {};
  }

  @GrpcMethod('CollectionService')
  async optimizeCollection(
    request: OptimizeCollectionRequest,
    call: Call,
  ): Promise<OptimizeCollectionResponse> {
    await this.collections.optimize(request.collection, call);
    return {};
  }

  @GrpcMethod('CollectionService')
  listEmbedders(): Promise<ListEmbeddersResponse> {
    return Promise.resolve({ embedders: this.embedders.list() });
  }
}
