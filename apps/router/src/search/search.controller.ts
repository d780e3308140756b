import type { Call } from '@nearcast/platform';
import type { SearchBatchRequest, SearchBatchResponse, SearchRequest, SearchResponse } from '@nearcast/proto';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall } from '@nestjs/microservices';
import { SearchCoalescer } from './search-coalescer';
import { Searcher } from './searcher';

@Controller()
export class SearchController {
  constructor(@Inject(Searcher) private readonly searcher: Searcher) {}

  @GrpcMethod('PointService')
  search(request: SearchRequest, call: Call): Promise<SearchResponse> {
    return this.searcher.search(request, call);
  }

  @GrpcMethod('PointService')
  searchBatch(request: SearchBatchRequest, call: Call): Promise<SearchBatchResponse> {
    return this.searcher.searchBatch(request, call);
  }

  @GrpcStreamCall('PointService')
  searchStream(): SearchCoalescer {
    return new SearchCoalescer(this.searcher);
  }
}
