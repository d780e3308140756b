import type { Call } from '@nearcast/platform';
import type { SearchBatchRequest, SearchBatchResponse, SearchRequest, SearchResponse } from '@nearcast/proto';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall } from '@nestjs/microservices';
import { SearchCoalescer } from './search-coalescer';
import { Searcher } from './searcher';
import { TurnSearches } from './turn-searches';

@Controller()
export class SearchController {
  constructor(
    @Inject(Searcher) private readonly searcher: Searcher,
    @Inject(TurnSearches) private readonly turn: TurnSearches,
  ) {}

  @GrpcMethod('PointService')
  search(request: SearchRequest, call: Call): Promise<SearchResponse> {
    return this.turn.search(request, call);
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
