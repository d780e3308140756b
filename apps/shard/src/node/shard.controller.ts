import { type Runtime, Status, StatusError, votersOf } from '@nearcast/platform';
import {
  AuditService,
  type ConvergeReplicasRequest,
  type ConvergeReplicasResponse,
  ShardControlService,
  ShardService,
} from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import * as audit from '../replica/audit';
import { CellAssigner } from '../replica/cell-assigner';
import * as reads from '../replica/reads';
import * as writes from '../replica/writes';
import { RUNTIME } from './options';
import { ReplicaSet } from './replica-set';

/** Hands each call to the replica that it names. */
@Injectable()
export class ShardController {
  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
    @Inject(CellAssigner) private readonly cells: CellAssigner,
  ) {}

  onApplicationBootstrap(): void {
    const { replicas, cells } = this;
    this.runtime.network.serve(ShardService, {
      write: async (request, call) =>
        writes.write(replicas.get(request.target.address), cells, request, call),
      get: async (request, call) => reads.get(replicas.get(request.target.address), request, call),
      count: async (request) => reads.count(replicas.get(request.target.address), request),
      scroll: async (request, call) => reads.scroll(replicas.get(request.target.address), request, call),
      search: async (request, call) => reads.search(replicas.get(request.target.address), request, call),
      describe: async (request) => reads.describe(replicas.get(request.address), request),
      getCellMap: async (request) => reads.getCellMap(replicas.get(request.target.address), request),
      optimize: async (request, call) => reads.optimize(replicas.get(request.target.address), request, call),
    });
    this.runtime.network.serve(ShardControlService, {
      configure: async (request, call) => writes.configure(replicas.get(request.address), request, call),
      deliver: async (request, call) => writes.deliver(replicas.get(request.address), request, call),
      sample: async (request) => reads.sample(replicas.get(request.target.address), request),
      place: async (request, call) =>
        writes.place(replicas.get(request.target.address), cells, request, call),
      convergeReplicas: (request) => this.convergeReplicas(request),
    });
    this.runtime.network.serve(AuditService, {
      mark: async (request, call) => audit.mark(replicas.get(request.address), request, call),
      getTotals: async (request) => audit.getTotals(replicas.get(request.address), request),
      recount: async (request, call) => audit.recount(replicas.get(request.address), call),
      inspect: async (request) => audit.inspect(replicas.get(request.target.address), request),
    });
  }

  private async convergeReplicas(request: ConvergeReplicasRequest): Promise<ConvergeReplicasResponse> {
    const { consensus } = this.replicas.get(request.address);
    const { revision, shards } = this.replicas.topology;
    if (revision < request.topologyRevision) {
      throw new StatusError(Status.UNAVAILABLE, 'its leader has not yet heard of the new replicas');
    }
    const record = shards.find(({ id }) => id === request.address.shard)!;
    return { converged: await consensus.converge(votersOf(record)) };
  }
}
