import { type Call, CoordinatorLink } from '@nearcast/platform';
import type {
  DrainNodeRequest,
  DrainNodeResponse,
  PauseRebalancingRequest,
  PauseRebalancingResponse,
  PlanRebalancingRequest,
  PlanRebalancingResponse,
  RemoveNodeRequest,
  RemoveNodeResponse,
  ReshapeClusterRequest,
  ReshapeClusterResponse,
  ResumeRebalancingRequest,
  ResumeRebalancingResponse,
} from '@nearcast/proto';
import { type PlanResponse, RebalancingService, type ShapeChange } from '@nearcast/proto/internal';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { requestIdOf } from '../validation/fields';

/** The coordinator checks these requests, since it alone knows whether the cluster can take the shape. */
@Controller()
export class RebalancingController {
  constructor(@Inject(CoordinatorLink) private readonly coordinator: CoordinatorLink) {}

  @GrpcMethod('ClusterService')
  drainNode({ node, cancel, ...manner }: DrainNodeRequest, call: Call): Promise<DrainNodeResponse> {
    return this.change({ case: cancel ? 'undrain' : 'drain', value: node }, manner, call);
  }

  @GrpcMethod('ClusterService')
  removeNode({ node, ...manner }: RemoveNodeRequest, call: Call): Promise<RemoveNodeResponse> {
    return this.change({ case: 'remove', value: node }, manner, call);
  }

  @GrpcMethod('ClusterService')
  reshapeCluster(
    { shards, replicas, ...manner }: ReshapeClusterRequest,
    call: Call,
  ): Promise<ReshapeClusterResponse> {
    return this.change({ case: 'reshape', value: { shards, replicas } }, manner, call);
  }

  @GrpcMethod('ClusterService')
  pauseRebalancing(request: PauseRebalancingRequest, call: Call): Promise<PauseRebalancingResponse> {
    return this.change({ case: 'paused', value: true }, request, call);
  }

  @GrpcMethod('ClusterService')
  resumeRebalancing(request: ResumeRebalancingRequest, call: Call): Promise<ResumeRebalancingResponse> {
    return this.change({ case: 'paused', value: false }, request, call);
  }

  @GrpcMethod('ClusterService')
  planRebalancing(_request: PlanRebalancingRequest, call: Call): Promise<PlanRebalancingResponse> {
    return this.coordinator.ask(RebalancingService, call, (api) => api.plan({}, call));
  }

  private change(
    kind: ShapeChange['kind'],
    manner: { requestId: string; dryRun?: boolean },
    call: Call,
  ): Promise<PlanResponse> {
    const change = { kind };
    const requestId = requestIdOf(manner);
    return this.coordinator.ask(RebalancingService, call, async (api) => {
      if (manner.dryRun) return api.plan({ change }, call);
      await api.changeShape({ change, requestId }, call);
      return { steps: [], obstacles: [] };
    });
  }
}
