import { Call, refusalError, Status, StatusError } from '@nearcast/platform';
import type { CollectionSpec, JobStatus, WatchRequest, WatchResponse } from '@nearcast/proto/internal';
import { BackupKeeper } from '../backups/backup-keeper';
import { CellKeeper } from '../cells/cell-keeper';
import { Rebalancer } from '../rebalancing/rebalancer';
import { Restorer } from '../restores/restorer';
import { SlotMover } from '../slots/slot-mover';
import type { CatalogChange } from '../state/catalog-rules';
import { catalogSince } from '../state/cluster-state';
import { CatalogSync } from './catalog-sync';
import { Purger } from './purger';
import { keepReplacingEmptiedNodes } from './refiller';
import { Roster } from './roster';
import type { Term } from './term';

const LONGEST_WATCH_MS = 60_000;

/** The tasks of one term of leadership. Each resumes from the log, so nothing is handed from leader to leader. */
export class Leader {
  readonly roster: Roster;
  readonly cells: CellKeeper;
  readonly rebalancer: Rebalancer;
  readonly purger: Purger;
  readonly backups: BackupKeeper;
  readonly restorer: Restorer;
  readonly catalogSync: CatalogSync;
  readonly slots: SlotMover;
  private isCurrent = false;

  constructor(readonly term: Term) {
    this.slots = new SlotMover(term);
    this.catalogSync = new CatalogSync(term);
    this.cells = new CellKeeper(term, this.catalogSync);
    this.roster = new Roster(term);
    this.restorer = new Restorer(term, this.catalogSync, this.cells);
    this.purger = new Purger(term, this.catalogSync);
    this.backups = new BackupKeeper(term);
    keepReplacingEmptiedNodes(term, this.roster.liveness);
    const { roster, catalogSync, slots, cells } = this;
    this.rebalancer = new Rebalancer(term, { roster, catalogSync, slots, cells });
  }

  jobs(): JobStatus[] {
    return [this.rebalancer, this.slots, this.cells, this.purger, this.backups, this.restorer].flatMap(
      (task) => task.jobs(),
    );
  }

  /** Answers a call from up-to-date state. If the term ends first, the caller is sent to the next leader. */
  async serve<T>(call: Call, work: (call: Call) => Promise<T> | T): Promise<T> {
    const { lifetime } = this.term;
    const joint = new Call(call.deadline, call.id);
    const stops = [call, lifetime].map((parent) => parent.onCancel(() => joint.cancel()));
    try {
      if (!this.isCurrent) await this.catchUp();
      return await joint.race(Promise.resolve(work(joint)));
    } catch (error) {
      if (!lifetime.done) throw error;
      throw new StatusError(Status.UNAVAILABLE, 'its leader changed during the call', { cause: error });
    } finally {
      for (const stop of stops) stop();
    }
  }

  async changeCatalog(change: CatalogChange, call: Call): Promise<CollectionSpec | undefined> {
    const { collection, refusal } = await this.term.propose(change, call);
    if (refusal !== undefined) throw refusalError(refusal);
    await this.catalogSync.reachedByLiveShards(this.term.state.catalogRevision, call);
    return collection;
  }

  async watch(request: WatchRequest, call: Call): Promise<WatchResponse> {
    const { term } = this;
    await term.consensus.read();
    if (request.clusterId !== term.state.topology.clusterId) {
      return { topology: term.state.topology, catalog: catalogSince(term.state, 0) };
    }
    const hasTopology = (): boolean => term.state.topology.revision > request.topologyRevision;
    const hasCatalog = (): boolean => term.state.catalogRevision > request.catalogRevision;
    if (request.waitMs > 0) {
      await call
        .within(Math.min(request.waitMs, LONGEST_WATCH_MS), (wait) =>
          term.machine.changes.until(() => hasTopology() || hasCatalog(), wait),
        )
        .catch(() => call.throwIfDone());
    }
    return {
      topology: hasTopology() ? term.state.topology : undefined,
      catalog: hasCatalog() ? catalogSince(term.state, request.catalogRevision) : undefined,
    };
  }

  private async catchUp(): Promise<void> {
    await this.term.consensus.read();
    if (this.isCurrent) return;
    this.isCurrent = true;
    const { shards } = this.term.state.topology;
    if (shards.length > 0 && shards.length !== this.term.options.shards) {
      this.term.logger.warn(
        `--shards applies only to a new cluster; this one keeps its ${shards.length} until it is reshaped`,
      );
    }
  }
}
