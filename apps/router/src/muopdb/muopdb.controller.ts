import type { Call } from '@nearcast/platform';
import type * as muopdb from '@nearcast/proto/muopdb';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { CollectionsService } from '../collections/collections.service';
import { DocumentFinder } from './document-finder';
import { DocumentWriter } from './document-writer';
import { toCreateRequest } from './parse-collection';

@Controller()
export class MuopdbController {
  constructor(
    @Inject(CollectionsService) private readonly collections: CollectionsService,
    @Inject(DocumentFinder) private readonly finder: DocumentFinder,
    @Inject(DocumentWriter) private readonly writer: DocumentWriter,
  ) {}

  @GrpcMethod('IndexServer')
  async createCollection(
    request: muopdb.CreateCollectionRequest,
    call: Call,
  ): Promise<muopdb.CreateCollectionResponse> {
    const { name } = await this.collections.create(toCreateRequest(request), call);
    return { message: `created collection ${name}` };
  }

  @GrpcMethod('IndexServer')
  search(request: muopdb.SearchRequest, call: Call): Promise<muopdb.SearchResponse> {
    return this.finder.search(request, call);
  }

  @GrpcMethod('IndexServer')
  termSearch(request: muopdb.TermSearchRequest, call: Call): Promise<muopdb.TermSearchResponse> {
    return this.finder.termSearch(request, call);
  }

  @GrpcMethod('IndexServer')
  async insert(request: muopdb.InsertRequest, call: Call): Promise<muopdb.InsertResponse> {
    return { numDocsInserted: await this.writer.insert(request, call) };
  }

  @GrpcMethod('IndexServer')
  async insertPacked(request: muopdb.InsertPackedRequest, call: Call): Promise<muopdb.InsertPackedResponse> {
    return { numDocsInserted: await this.writer.insertPacked(request, call) };
  }

  @GrpcMethod('IndexServer')
  async remove(request: muopdb.RemoveRequest, call: Call): Promise<muopdb.RemoveResponse> {
    await this.writer.remove(request, call);
    return { success: true };
  }

  /** One empty name is how MuopDB says that there was nothing to flush. */
  @GrpcMethod('IndexServer')
  async flush(request: muopdb.FlushRequest, call: Call): Promise<muopdb.FlushResponse> {
    await this.writer.checkCollection(request.collectionName, call);
    return { flushedSegments: [''] };
  }
}
