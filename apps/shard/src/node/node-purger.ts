import { Engine, type PartitionKey } from '@nearcast/engine';
import { type Call, NodeStorage, type Runtime, Status, StatusError } from '@nearcast/platform';
import { NodePurgeService, type PurgeNodeRequest } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import type { Replica } from '../replica/replica';
import { RUNTIME } from './options';
import { ReplicaSet } from './replica-set';

/** A follower that lags for longer is sent a snapshot in place of the entries that are cut. */
const FOLLOWER_PATIENCE_MS = 2000;
const FOLLOWER_POLL_MS = 20;

/** Removes deleted data from this node's files: from the indexes and the logs, then from both LevelDBs. */
@Injectable()
export class NodePurger {
  private lastPurge: Promise<unknown> = Promise.resolve();

  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(NodeStorage) private readonly storage: NodeStorage,
    @Inject(Engine) private readonly engine: Engine,
    @Inject(ReplicaSet) private readonly replicas: ReplicaSet,
  ) {}

  onApplicationBootstrap(): void {
    this.runtime.network.serve(NodePurgeService, {
      settleShard: async ({ address }, call) => {
        await this.replicas.settle(address, call);
        return {};
      },
      purgeNode: async (request, call) => {
        const purged = this.lastPurge.then(() => this.purge(request, call));
        this.lastPurge = purged.catch(() => undefined);
        await purged;
        return {};
      },
    });
  }

  private async purge({ nodeId, topologyRevision }: PurgeNodeRequest, call: Call): Promise<void> {
    call.throwIfDone();
    if (nodeId !== this.storage.identity.nodeId) {
      throw new StatusError(Status.UNAVAILABLE, 'another node now has its address');
    }
    if (this.replicas.reconciledRevision < topologyRevision) {
      throw new StatusError(Status.UNAVAILABLE, 'it has not yet heard of the latest replicas');
    }
    const startMs = performance.now();
    const replicas = this.replicas.all();
    await Promise.all(replicas.map((replica) => replica.catchUp(undefined)));
    const installChecks = replicas.map(({ machine }) => machine.watchInstalls());
    // The cut can cause snapshots, which must not carry deleted rows to a node that is already purged.
    for (const { machine } of replicas) await machine.sweepAll();
    await Promise.all(replicas.map((replica) => cutLog(replica, call)));
    await this.engine.purge(
      // A replica that the node gains meanwhile must not count as gone.
      async (key) =>
        this.replicas
          .all()
          .find(({ machine }) => machine.shard === key.shard)
          ?.machine.partitionAt(key),
      journaledPartitions(replicas),
    );
    call.throwIfDone();
    await this.storage.log.scrub();
    await this.storage.state.scrub();
    // A snapshot may have brought rows that its sender had yet to sweep.
    for (const check of installChecks) check();
    this.runtime.logger.info({ seconds: (performance.now() - startMs) / 1000 }, 'purged deleted data');
  }
}

async function cutLog({ consensus: { group } }: Replica, call: Call): Promise<void> {
  const { appliedIndex } = group.status();
  for (let waitedMs = 0; waitedMs < FOLLOWER_PATIENCE_MS; waitedMs += FOLLOWER_POLL_MS) {
    if (group.status().peers.every(({ matchIndex }) => matchIndex >= appliedIndex)) break;
    await call.sleep(FOLLOWER_POLL_MS);
  }
  await group.cutLog(appliedIndex);
}

async function* journaledPartitions(replicas: readonly Replica[]): AsyncIterable<PartitionKey> {
  for (const { machine } of replicas) yield* machine.journaledPartitions();
}
