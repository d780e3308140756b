import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import type { Call } from '@nearcast/platform';
import type {
  AddEdgesRequest,
  AddEdgesResponse,
  GetDegreesRequest,
  GetDegreesResponse,
  ListEdgesRequest,
  ListEdgesResponse,
  RemoveEdgesRequest,
  RemoveEdgesResponse,
  SearchGraphRequest,
  SearchGraphResponse,
  TraverseRequest,
  TraverseResponse,
} from '@nearcast/proto';
import { EdgeReader } from './edge-reader';
import { EdgeWriter } from './edge-writer';
import { Traverser } from './traverser';

@Controller()
export class GraphController {
  constructor(
    @Inject(EdgeReader) private readonly reader: EdgeReader,
    @Inject(EdgeWriter) private readonly writer: EdgeWriter,
    @Inject(Traverser) private readonly traverser: Traverser,
  ) {}

  @GrpcMethod('GraphService')
  addEdges(request: AddEdgesRequest, call: Call): Promise<AddEdgesResponse> {
    return this.writer.add(request, call);
  }

  @GrpcMethod('GraphService')
  removeEdges(request: RemoveEdgesRequest, call: Call): Promise<RemoveEdgesResponse> {
    return this.writer.remove(request, call);
  }

  @GrpcMethod('GraphService')
  listEdges(request: ListEdgesRequest, call: Call): Promise<ListEdgesResponse> {
    return this.reader.list(request, call);
  }

  @GrpcMethod('GraphService')
  getDegrees(request: GetDegreesRequest, call: Call): Promise<GetDegreesResponse> {
    return this.reader.degrees(request, call);
  }

  @GrpcMethod('GraphService')
  traverse(request: TraverseRequest, call: Call): Promise<TraverseResponse> {
    return this.traverser.traverse(request, call);
  }

  @GrpcMethod('GraphService')
  searchGraph(request: SearchGraphRequest, call: Call): Promise<SearchGraphResponse> {
    return this.traverser.searchGraph(request, call);
  }
}
