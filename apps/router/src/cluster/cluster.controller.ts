import { type Call, CoordinatorLink } from '@nearcast/platform';
import type {
  GetClusterRequest,
  GetClusterResponse,
  Node,
  PurgeClusterRequest,
  PurgeClusterResponse,
  Replica,
  VerifyClusterRequest,
  VerifyClusterResponse,
} from '@nearcast/proto';
import type { GetStatusResponse, NodeStatus, ReplicaStatus, VerifyResponse } from '@nearcast/proto/internal';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { Purger } from './purger';

@Controller()
export class ClusterController {
  constructor(
    @Inject(CoordinatorLink) private readonly coordinator: CoordinatorLink,
    @Inject(Purger) private readonly purger: Purger,
  ) {}

  @GrpcMethod('ClusterService')
  async getCluster(_request: GetClusterRequest, call: Call): Promise<GetClusterResponse> {
    return toCluster(await this.coordinator.call(call, (api) => api.getStatus({}, call)));
  }

  @GrpcMethod('ClusterService')
  async verifyCluster(request: VerifyClusterRequest, call: Call): Promise<VerifyClusterResponse> {
    return toVerdict(await this.coordinator.call(call, (api) => api.verify(request, call)));
  }

  @GrpcMethod('ClusterService')
  async purgeCluster(_request: PurgeClusterRequest, call: Call): Promise<PurgeClusterResponse> {
    await this.purger.purge(call);
    return {};
  }
}

function toVerdict({ mismatches }: VerifyResponse): VerifyClusterResponse {
  return {
    consistent: mismatches.length === 0,
    mismatches: mismatches.map(({ nodeId, ...mismatch }) => ({ ...mismatch, node: nodeId })),
  };
}

function toCluster(status: GetStatusResponse): GetClusterResponse {
  return {
    id: status.clusterId,
    nodes: status.nodes.map(toNode),
    shards: status.shards.map((shard) => ({ ...shard, replicas: shard.replicas.map(toReplica) })),
    jobs: status.jobs,
    coordinators: status.coordinators.map(toNode),
    coordinatorLeader: status.coordinatorLeader,
    coordinatorTerm: status.coordinatorTerm,
    rebalancing: status.rebalancing,
  };
}

function toNode({ node: { id, name, address, zone, draining }, alive, readOnly, memory }: NodeStatus): Node {
  const used = memory && { memoryBytes: memory.usedBytes, memoryLimitBytes: memory.limitBytes };
  return { id, name, address, alive, zone, draining, readOnly, ...used };
}

function toReplica({ nodeId, ready, term, appliedIndex, failure }: ReplicaStatus): Replica {
  return { node: nodeId, ready, term, appliedIndex, error: failure };
}
