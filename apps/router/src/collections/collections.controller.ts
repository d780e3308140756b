import type { Call } from '@nearcast/platform';
import type {
  Collection,
  CreateCollectionRequest,
  DeleteCollectionRequest,
  DeleteCollectionResponse,
  GetCollectionRequest,
  ListCollectionsRequest,
  ListCollectionsResponse,
  OptimizeCollectionRequest,
  OptimizeCollectionResponse,
  UpdateCollectionRequest,
} from '@nearcast/proto';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { CollectionsService } from './collections.service';
import { parseCreate, parseDelete, parseUpdate } from './parse-collection';

@Controller()
export class CollectionsController {
  constructor(@Inject(CollectionsService) private readonly collections: CollectionsService) {}

  @GrpcMethod('CollectionService')
  createCollection(request: CreateCollectionRequest, call: Call): Promise<Collection> {
    return this.collections.create(parseCreate(request), call);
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
    return this.collections.update(parseUpdate(request), call);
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
}
