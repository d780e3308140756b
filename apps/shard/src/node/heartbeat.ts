import { Call, CoordinatorLink, NodeStorage, repeat, type Runtime } from '@nearcast/platform';
import type { ReplicaStatus } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { ShardAdmission } from '../admission/shard-admission';
import { OPTIONS, RUNTIME, type ShardNodeOptions } from './options';
import { ReplicaSet } from './replica-set';

const INTERVAL_MS = 500;
const LEAST_INTERVAL_MS = 20;
const TIMEOUT_MS = 10_000;

/** Tells the coordinator where this node is and how its replicas are, and brings back the topology. */
@Injectable()
export class Heartbeat {
  private readonly lifetime = new Call();
  private readonly coordinator: CoordinatorLink;
  private beating: Promise<void> | undefined;
  private interval: Call | undefined;

  constructor(
    @Inject(OPTIONS) private readonly options: ShardNodeOptions,
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(NodeStorage) private readonly storage: NodeStorage,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
    @Inject(ShardAdmission) private readonly admission: ShardAdmission,
  ) {
    this.coordinator = new CoordinatorLink(runtime.network, options.join);
  }

  onApplicationBootstrap(): void {
    const { lifetime } = this;
    const task = { name: 'the heartbeat', pauseMs: LEAST_INTERVAL_MS, lifetime, logger: this.runtime.logger };
    this.beating = repeat(task, async () => {
      // A change of leader or readiness is reported without waiting for the interval.
      const interval = (this.interval = Call.within(INTERVAL_MS));
      const stops = [
        this.replicas.changes.listen(() => interval.cancel()),
        lifetime.onCancel(() => interval.cancel()),
      ];
      try {
        await lifetime.within(TIMEOUT_MS, (call) => this.beat(call));
      } finally {
        await new Promise((resolve) => interval.onDone(resolve));
        for (const stop of stops) stop();
      }
    });
  }

  async onModuleDestroy(): Promise<void> {
    this.lifetime.cancel();
    await this.beating;
  }

  /** Has the next beat follow at once. */
  hurry(): void {
    this.interval?.cancel();
  }

  private async beat(call: Call): Promise<void> {
    const { nodeId, clusterId } = this.storage.identity;
    const { name, zone = '' } = this.options;
    const { address } = this.runtime.network;
    const { usedBytes, limitBytes } = this.admission.memory;
    const { topology, readOnlyNodes } = await this.coordinator.call(call, (coordinator) =>
      coordinator.heartbeat(
        {
          clusterId,
          node: { id: nodeId, name, address, zone, draining: false, removing: false },
          topologyRevision: this.replicas.reconciledRevision,
          replicas: this.report(nodeId),
          readOnly: this.admission.disk.isLow,
          memory: { usedBytes, limitBytes },
        },
        call,
      ),
    );
    this.admission.readOnlyNodes.hear(readOnlyNodes.filter((id) => id !== nodeId));
    if (clusterId === '' && topology !== undefined) await this.storage.joinCluster(topology.clusterId);
    if (topology !== undefined) this.replicas.offer(topology);
  }

  private report(nodeId: string): ReplicaStatus[] {
    return this.replicas.all().map(({ machine, consensus }) => {
      const { role, term, appliedIndex, caughtUp, failure } = consensus.group.status();
      const leader = role === 'leader';
      return {
        shard: machine.shard,
        nodeId,
        leader,
        term,
        appliedIndex,
        ready: caughtUp,
        failure: failure?.message ?? '',
      };
    });
  }
}
