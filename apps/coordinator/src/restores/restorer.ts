import {
  type Call,
  refusalError,
  reusedRequestId,
  Status,
  StatusError,
  toStatusError,
} from '@nearcast/platform';
import type {
  CollectionSpec,
  JobStatus,
  RestoreChange,
  RestoreCursor,
  RestoreOutcome,
  RestoreRequest,
  RestoreResponse,
} from '@nearcast/proto/internal';
import { openBackup, openPlace } from '../backups/place';
import type { CellKeeper } from '../cells/cell-keeper';
import { allEnded } from '../leader/all-ended';
import type { CatalogSync } from '../leader/catalog-sync';
import type { Term } from '../leader/term';
import { failureOf, hostDeleted } from './failures';
import { Loading } from './loading';
import { planRestore, type Progress } from './planning';
import {
  findRestore,
  fingerprintOf,
  hiddenCollections,
  type Restore,
  unfinishedRestores,
} from './restore-rules';
import { Selection } from './selection';
import { abandonTenant, switchTenant } from './staged-tenant';

const POLL_MS = 2000;
const RETRY_PAUSE_MS = 250;
const HIDDEN_AT_ONCE = 32;

/** The failures of the running restore since its record last changed. */
interface Obstacle {
  job: Restore['job'];
  problem: string;
  attempts: number;
  sinceMs: number;
}

/** Runs the restores that the log asks for, one at a time. Each step is safe to repeat after a crash. */
export class Restorer {
  private obstacle: Obstacle | undefined;
  /** Of the attempt under way, which is ahead of the log. */
  private verified: Progress = { done: 0, total: 0 };
  private loading: Loading | undefined;

  constructor(
    private readonly term: Term,
    private readonly catalogSync: CatalogSync,
    private readonly cells: CellKeeper,
  ) {
    term.keep('restoring', 0, async () => {
      await term.machine.changes.until(() => this.running !== undefined, term.lifetime);
      // A new leader's state may lack the last steps.
      await term.consensus.read();
      const restore = this.running;
      if (restore === undefined) return;
      try {
        await this.attempt(restore);
      } catch (error) {
        term.lifetime.throwIfDone();
        await this.meet(restore, toStatusError(error));
      } finally {
        this.verified = { done: 0, total: 0 };
        this.loading = undefined;
      }
    });
  }

  jobs(): JobStatus[] {
    return unfinishedRestores(this.term.state).map(({ job }, nth) => {
      const isWaiting = nth > 0 || (job.step === 'loading' && this.term.state.slotMove !== undefined);
      const loaded = { done: pointsPassed(this.loading?.cursor ?? job.cursor), total: job.plan.points };
      const progress = job.step === 'verifying' ? this.verified : loaded;
      return {
        kind: 'restore',
        subject: job.request.backup,
        step: isWaiting ? 'waiting' : job.step,
        error: this.obstacle?.job === job ? this.obstacle.problem : '',
        ...(isWaiting ? { done: 0, total: 0 } : progress),
        unit: 'points',
      };
    });
  }

  async restore(request: RestoreRequest, call: Call): Promise<RestoreResponse> {
    const { term } = this;
    const { requestId } = request;
    if (findRestore(term.state, requestId, Date.now()) === undefined) {
      const change = { case: 'start', value: request } as const;
      const { refusal } = await term.propose({ case: 'restore', value: { id: 0, change } }, call);
      if (refusal !== undefined) throw refusalError(refusal);
    }
    const record = findRestore(term.state, requestId, Date.now());
    if (record === undefined) return {};
    if (!fingerprintOf(request).equals(record.fingerprint)) throw refusalError(reusedRequestId(requestId));
    await call
      .within(POLL_MS, (wait) =>
        term.machine.changes.until(() => this.outcomeOf(record.id) !== undefined, wait),
      )
      .catch(() => call.throwIfDone());
    return { outcome: this.outcomeOf(record.id) };
  }

  private get running(): Restore | undefined {
    return unfinishedRestores(this.term.state)[0];
  }

  /** A caller does not wait for a shard that is down to drop what is staged on it. */
  private outcomeOf(id: number): RestoreOutcome | undefined {
    const state = this.term.state.restores.get(id)?.state;
    if (state?.case !== 'job') return state?.value;
    const { failure } = state.value;
    return failure && this.obstacle?.job === state.value ? { failure, collections: [] } : undefined;
  }

  private async attempt(restore: Restore): Promise<void> {
    const { term } = this;
    const { job } = restore;
    const advance = (): Promise<void> => this.log(restore, { case: 'advance', value: true });
    if (this.obstacle?.job !== job)
      term.logger.info({ backup: job.request.backup, step: job.step }, 'restoring');
    switch (job.step) {
      case 'verifying': {
        const plan = await planRestore(term, await this.select(restore), this.verified);
        return this.log(restore, { case: 'verified', value: plan });
      }
      case 'loading':
        await this.load(restore);
        return advance();
      case 'indexing':
        await this.index(restore);
        // A cut must not find some shards with the old collections and some without.
        return term.cut.hold(async () => {
          await advance();
          await this.catalogSent();
        });
      case 'switching':
        if (job.plan.host !== 0) await switchTenant(term, this.hostOf(restore), restore);
        else await this.catalogSent();
        return advance();
      case 'abandoning':
        await abandonTenant(term, restore);
        return advance();
    }
  }

  private async select({ job }: Restore): Promise<Selection> {
    const backup = await openBackup(openPlace(this.term.options), job.request.backup);
    const selection = new Selection(backup, job.request);
    if (job.step !== 'verifying' && backup.reader.id !== job.plan.backupId) {
      throw new StatusError(
        Status.FAILED_PRECONDITION,
        `${selection.source} was replaced during the restore`,
      );
    }
    return selection;
  }

  private async load(restore: Restore): Promise<void> {
    const { term } = this;
    // No other move starts until the restore has ended.
    await term.machine.changes.until(() => term.state.slotMove === undefined, term.lifetime);
    const selection = await this.select(restore);
    const specs = restore.job.plan.host === 0 ? await this.hide(restore, selection) : [this.hostOf(restore)];
    await this.catalogSent();
    this.loading = new Loading(term, restore, selection, specs);
    await this.loading.run();
  }

  /** Returns the hidden collection for each of the selection's. */
  private async hide(restore: Restore, { collections, names }: Selection): Promise<CollectionSpec[]> {
    const hidden = (): Map<string, CollectionSpec> =>
      new Map(hiddenCollections(this.term.state).map(({ spec }) => [spec.name, spec]));
    const before = hidden();
    const missing = collections
      .map(({ settings }, nth) => ({ name: names[nth]!, settings }))
      .filter(({ name }) => !before.has(name));
    while (missing.length > 0) {
      const some = missing.splice(0, HIDDEN_AT_ONCE);
      await allEnded(some.map((value) => this.log(restore, { case: 'hide', value })));
    }
    const after = hidden();
    return names.map((name) => after.get(name)!);
  }

  private async index({ job }: Restore): Promise<void> {
    const { term } = this;
    const filled = new Set(job.plan.names.filter((_, nth) => job.cursor.points[nth]! > 0));
    for (const { spec } of hiddenCollections(term.state)) {
      if (filled.has(spec.name)) await this.cells.optimizeById(spec.id, term.lifetime);
    }
  }

  private catalogSent(): Promise<void> {
    return this.catalogSync.reachedByLiveShards(this.term.state.catalogRevision, this.term.lifetime);
  }

  private hostOf({ job }: Restore): CollectionSpec {
    const record = this.term.state.collections.get(job.plan.host);
    if (record === undefined) throw refusalError(hostDeleted(job));
    return record.spec;
  }

  /** Rolls the restore back, or throws so that its step is tried again. */
  private async meet(failed: Restore, error: StatusError): Promise<void> {
    const { term, running } = this;
    if (running?.id !== failed.id || running.job.step !== failed.job.step) throw error;
    const { job } = running;
    const last = this.obstacle?.job === job ? this.obstacle : { attempts: 0, sinceMs: performance.now() };
    this.obstacle = { job, problem: error.message, attempts: last.attempts + 1, sinceMs: last.sinceMs };
    const failure = failureOf(job, {
      error,
      attempts: this.obstacle.attempts,
      failingForMs: performance.now() - last.sinceMs,
      isHostGone: job.plan.host !== 0 && !term.state.collections.has(job.plan.host),
    });
    if (failure === undefined) {
      await term.lifetime.sleep(RETRY_PAUSE_MS);
      throw error;
    }
    // The message may name a tenant, and a purge does not reach the logs.
    term.logger.warn({ backup: job.request.backup, code: Status[failure.code] }, 'rolling a restore back');
    await this.log(running, { case: 'fail', value: failure });
  }

  private async log({ id, job }: Restore, change: RestoreChange['change']): Promise<void> {
    await this.term.propose({ case: 'restore', value: { id, step: job.step, change } });
  }
}

function pointsPassed({ points, expired }: RestoreCursor): number {
  return points.reduce((sum, count) => sum + count, expired);
}
