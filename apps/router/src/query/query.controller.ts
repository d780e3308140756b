import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import type { Call } from '@nearcast/platform';
import type { QueryRequest, QueryResponse } from '@nearcast/proto';
import type { Caller } from '../access/caller';
import { QueryService } from './query.service';

@Controller()
export class QueryController {
  constructor(@Inject(QueryService) private readonly queries: QueryService) {}

  @GrpcMethod('QueryService')
  query(request: QueryRequest, call: Call, caller: Caller): Promise<QueryResponse> {
    return this.queries.run(request, call, caller);
  }
}
