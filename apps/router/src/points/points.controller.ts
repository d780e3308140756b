import type { Call } from '@nearcast/platform';
import type {
  CountRequest,
  CountResponse,
  CountValuesRequest,
  CountValuesResponse,
  DeleteRequest,
  DeleteResponse,
  GetRequest,
  GetResponse,
  SampleRequest,
  SampleResponse,
  ScrollRequest,
  ScrollResponse,
  UpdateRequest,
  UpdateResponse,
  UpsertRequest,
  UpsertResponse,
} from '@nearcast/proto';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall } from '@nestjs/microservices';
import { PointReader } from './point-reader';
import { PointSampler } from './point-sampler';
import { PointWriter } from './point-writer';
import { UpsertSequencer } from './upsert-sequencer';

@Controller()
export class PointsController {
  constructor(
    @Inject(PointReader) private readonly reader: PointReader,
    @Inject(PointSampler) private readonly sampler: PointSampler,
    @Inject(PointWriter) private readonly writer: PointWriter,
  ) {}

  @GrpcMethod('PointService')
  upsert(request: UpsertRequest, call: Call): Promise<UpsertResponse> {
    return this.writer.upsert(request, call);
  }

  @GrpcStreamCall('PointService')
  upsertStream(): UpsertSequencer {
    return new UpsertSequencer((request, call) => this.writer.upsert(request, call));
  }

  @GrpcMethod('PointService')
  update(request: UpdateRequest, call: Call): Promise<UpdateResponse> {
    return this.writer.update(request, call);
  }

  @GrpcMethod('PointService')
  delete(request: DeleteRequest, call: Call): Promise<DeleteResponse> {
    return this.writer.delete(request, call);
  }

  @GrpcMethod('PointService')
  get(request: GetRequest, call: Call): Promise<GetResponse> {
    return this.reader.get(request, call);
  }

  @GrpcMethod('PointService')
  count(request: CountRequest, call: Call): Promise<CountResponse> {
    return this.reader.count(request, call);
  }

  @GrpcMethod('PointService')
  countValues(request: CountValuesRequest, call: Call): Promise<CountValuesResponse> {
    return this.reader.countValues(request, call);
  }

  @GrpcMethod('PointService')
  scroll(request: ScrollRequest, call: Call): Promise<ScrollResponse> {
    return this.reader.scroll(request, call);
  }

  @GrpcMethod('PointService')
  sample(request: SampleRequest, call: Call): Promise<SampleResponse> {
    return this.sampler.sample(request, call);
  }
}
