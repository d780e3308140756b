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

/** The coordinator checks these requests, since it alone knows whether the cluster can take the shape. */
@Controller()
export class RebalancingController {
  constructor(@Inject(CoordinatorLink) private readonly coordinator: CoordinatorLink) {}

  @GrpcMethod('ClusterService')
  drainNode({ node, cancel, dryRun }: DrainNodeRequest, call: Call): Promise<DrainNodeResponse> {
    return this.change({ case: cancel ? 'undrain' : 'drain', value: node }, dryRun, call);
  }

  @GrpcMethod('ClusterService')
  removeNode({ node, dryRun }: RemoveNodeRequest, call: Call): Promise<RemoveNodeResponse> {
    return this.change({ case: 'remove', value: node }, dryRun, call);
  }

  @GrpcMethod('ClusterService')
  reshapeCluster({ dryRun, ...counts }: ReshapeClusterRequest, call: Call): Promise<ReshapeClusterResponse> {
    return this.change({ case: 'reshape', value: counts }, dryRun, call);
  }

  @GrpcMethod('ClusterService')
  pauseRebalancing(_request: PauseRebalancingRequest, call: Call): Promise<PauseRebalancingResponse> {
    return this.change({ case: 'paused', value: true }, false, call);
  }

  @GrpcMethod('ClusterService')
  resumeRebalancing(_request: ResumeRebalancingRequest, call: Call): Promise<ResumeRebalancingResponse> {
    return this.change({ case: 'paused', value: false }, false, call);
  }

  @GrpcMethod('ClusterService')
  planRebalancing(_request: PlanRebalancingRequest, call: Call): Promise<PlanRebalancingResponse> {
    return this.coordinator.ask(RebalancingService, call, (api) => api.plan({}, call));
  }

  private change(kind: ShapeChange['kind'], dryRun: boolean, call: Call): Promise<PlanResponse> {
    const request = { change: { kind } };
    return this.coordinator.ask(RebalancingService, call, async (api) => {
      if (dryRun) return api.plan(request, call);
      await api.changeShape(request, call);
      return { steps: [], obstacles: [] };
    });
  }
}
