import { messageOf } from '@nearcast/platform';
import {
  NodePurgeService,
  ReplicaService,
  type ShardRecord,
  type ShardStage,
} from '@nearcast/proto/internal';
import { isUnderWay, openJobs } from '../backups/backup-state';
import type { CatalogSync } from '../leader/catalog-sync';
import type { Liveness } from '../leader/liveness';
import type { Term } from '../leader/term';
import { activeShards, emptiedShards, formingShards } from '../state/shape-rules';
import { nudge } from './follow';

const PAUSE_MS = 100;
const PATIENCE_MS = 2000;
/** Lets the calls end that were planned while the shard was listed. */
const GRACE_MS = 1000;

export interface ShardSurroundings {
  liveness: Liveness;
  catalogSync: CatalogSync;
  /** Where to put the shards that are missing. */
  placeNewShards(): ShardRecord[];
}

/**
 * Makes and deletes shards until there are as many as are wanted. A shard is listed only while it can answer, and is
 * empty both when it is listed and when it is unlisted: the moves of slots and cells fill it and empty it in between.
 */
export class ShardKeeper {
  /** Why the last attempt failed. */
  error = '';

  constructor(
    private readonly term: Term,
    private readonly around: ShardSurroundings,
  ) {
    term.keep('making and deleting shards', PAUSE_MS, async () => {
      await term.machine.changes.until(() => term.state.topology.reshaping, term.lifetime);
      try {
        await this.align();
        await this.list();
        await this.unlist();
        await this.delete();
        this.error = '';
      } catch (error) {
        this.error = messageOf(error);
        throw error;
      }
    });
  }

  private async align(): Promise<void> {
    const { topology } = this.term.state;
    const active = activeShards(topology).length;
    if (topology.paused || active === topology.wantedShards) return;
    const newShards = this.around.placeNewShards();
    if (
      active < topology.wantedShards &&
      newShards.length === 0 &&
      !topology.shards.some((shard) => shard.retiring)
    )
      throw new Error(`a new shard needs ${topology.wantedReplicas} nodes that are up and not draining`);
    await this.term.propose({ case: 'alignShards', value: { newShards } });
  }

  /** All at once, so that the data is dealt out once. */
  private async list(): Promise<void> {
    const { term } = this;
    const { liveness, catalogSync } = this.around;
    const { topology } = term.state;
    const forming = formingShards(topology);
    if (forming.length === 0) return;
    const lame = forming.filter(({ replicas }) => replicas.some((nodeId) => liveness.isSilent(nodeId)));
    if (lame.length > 0) return this.stage(lame, 'deleted');

    // Any node may soon have to deliver copies to them.
    const alive = topology.nodes.map(({ id }) => id).filter((nodeId) => liveness.isAlive(nodeId));
    await nudge(term, alive, topology.revision, term.lifetime);
    const answers = await Promise.all(
      forming.map(({ id: shard, revision }) =>
        term.ask(
          { service: ReplicaService, shard, to: 'leader', lane: 'control', patienceMs: PATIENCE_MS },
          (api, call) =>
            api.convergeReplicas(
              { address: term.address(shard), topologyRevision: revision, snapshotBytesPerSecond: 0 },
              call,
            ),
        ),
      ),
    );
    const { catalogRevision } = term.state;
    const isUp = answers.every(({ converged }) => converged);
    if (isUp && forming.every(({ id }) => catalogSync.isReachedBy(id, catalogRevision)))
      await this.stage(forming, 'listed', catalogRevision);
  }

  private async unlist(): Promise<void> {
    const { term } = this;
    const { catalogRevision } = term.state;
    const empty = emptiedShards(term.state);
    if (empty.length === 0) return;
    // Outbox rows from and to these shards could never be delivered afterwards.
    await term.onEveryShard((shard) =>
      term.ask(
        { service: NodePurgeService, shard, to: 'leader', lane: 'query', patienceMs: PATIENCE_MS },
        (api, call) => api.settleShard({ address: term.address(shard) }, call),
      ),
    );
    await this.stage(empty, 'unlisted', catalogRevision);
  }

  private async delete(): Promise<void> {
    const { topology, backups } = this.term.state;
    // An older backup may still be reading the cut at which the shard had data.
    const isRead = ({ revision }: ShardRecord): boolean =>
      openJobs(backups).some((job) => isUnderWay(job) && job.id < revision);
    const closing = topology.unlistedShards.filter((shard) => shard.retiring && !isRead(shard));
    if (closing.length === 0) return;
    await this.term.lifetime.sleep(GRACE_MS);
    await this.stage(closing, 'deleted');
  }

  private async stage(records: ShardRecord[], stage: ShardStage, catalogRevision = 0): Promise<void> {
    const shards = records.map(({ id }) => id);
    this.term.logger.info({ shards, stage }, 'staging shards');
    await this.term.propose({ case: 'stageShards', value: { shards, stage, catalogRevision } });
  }
}
