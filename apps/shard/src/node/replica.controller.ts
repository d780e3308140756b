import {
  type Call,
  findShard,
  learnerOf,
  Lock,
  NodeStorage,
  type Runtime,
  Status,
  StatusError,
  votersOf,
} from '@nearcast/platform';
import {
  type ConvergeReplicasRequest,
  type ConvergeReplicasResponse,
  ReplicaService,
} from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import type { Replica } from '../replica/replica';
import { Heartbeat } from './heartbeat';
import { RUNTIME } from './options';
import { ReplicaSet } from './replica-set';

/** This node's part in the moves of replicas. */
@Injectable()
export class ReplicaController {
  /** A step that an earlier topology called for must have ended before the group is said to match a later one. */
  private readonly steps = new WeakMap<Replica, Lock>();

  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(NodeStorage) private readonly storage: NodeStorage,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
    @Inject(Heartbeat) private readonly heartbeat: Heartbeat,
  ) {}

  onApplicationBootstrap(): void {
    const { replicas } = this;
    this.runtime.network.serve(ReplicaService, {
      followTopology: async ({ nodeId, topologyRevision }, call) => {
        if (nodeId !== this.storage.identity.nodeId)
          throw new StatusError(Status.UNAVAILABLE, 'another node now has its address');
        if (replicas.topology.revision < topologyRevision) this.heartbeat.hurry();
        await replicas.changes.until(() => replicas.reconciledRevision >= topologyRevision, call);
        return {};
      },
      convergeReplicas: async (request, call) => {
        const replica = replicas.get(request.address);
        const lock = this.steps.get(replica) ?? new Lock();
        this.steps.set(replica, lock);
        return lock.hold(() => this.converge(replica, request, call));
      },
      prepareReplica: async ({ address }, call) => {
        await prepare(replicas.get(address), call);
        return {};
      },
    });
  }

  private async converge(
    { consensus }: Replica,
    { address: { shard }, topologyRevision, snapshotBytesPerSecond }: ConvergeReplicasRequest,
    call: Call,
  ): Promise<ConvergeReplicasResponse> {
    call.throwIfDone();
    const { topology, snapshots } = this.replicas;
    const record = findShard(topology, shard);
    if (record === undefined || topology.revision < topologyRevision)
      throw new StatusError(Status.UNAVAILABLE, 'its leader has not yet heard of the new replicas');
    // The coordinator has yet to see to it that a later record's target is ready to be added.
    if (record.revision > topologyRevision) return { converged: false, snapshotBytes: 0 };
    const learner = learnerOf(record);
    const snapshotBytes =
      learner === undefined ? 0 : snapshots.setRate(shard, learner, snapshotBytesPerSecond);
    return { converged: await consensus.converge(votersOf(record), learner), snapshotBytes };
  }
}

/** A snapshot brings rows and no index, and the first searches would otherwise wait for theirs. */
async function prepare(replica: Replica, call: Call): Promise<void> {
  await replica.catchUp(undefined);
  const { view, partitions } = replica.machine;
  for (const spec of view.specs.values()) await partitions.optimize(spec, call);
  replica.machine.expectView(view);
}
