import { BackupError } from '@nearcast/backup';
import {
  Call,
  Changes,
  messageOf,
  refusalError,
  Status,
  StatusError,
  toStatusError,
} from '@nearcast/platform';
import type {
  BackupJob,
  BackupOrder,
  BackupOutcome,
  BackupStep,
  BackupSummary,
  JobStatus,
} from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { BackupAttempt, LEASES_MS } from './backup-attempt';
import { isRepeatOf, nameInUse } from './backup-rules';
import { isOutdated, isUnderWay, jobOfRequest, openJobs, runnableJobs } from './backup-state';
import { Inventory, noSuchBackup } from './inventory';
import { isStorageFault, openPlace } from './place';
import { Scheduler } from './scheduler';

const MAX_ATTEMPTS = LEASES_MS.length;
const STEP_PAUSE_MS = 10;
/** For each attempt so far. A shard without a leader is waited for besides. */
const RETRY_PAUSE_MS = 100;
const STORAGE_PAUSE_MS = 1000;
/** A caller asks again after this, so that it waits out each change of leader with fresh patience. */
const ANSWER_WITHIN_MS = 2000;
const PASSING = [Status.UNAVAILABLE, Status.ABORTED, Status.DEADLINE_EXCEEDED, Status.RESOURCE_EXHAUSTED];

/** Runs the log's backup jobs. Backups are written one at a time, and files are removed beside that. */
export class BackupKeeper {
  readonly inventory: Inventory;
  private readonly scheduler: Scheduler;
  private readonly changes = new Changes();
  private writing: { job: number; attempt: BackupAttempt } | undefined;
  /** Why the last attempt at each open job failed. */
  private readonly errors = new Map<number, string>();

  constructor(private readonly term: Term) {
    this.inventory = new Inventory(term, (job) => this.errors.get(job) ?? '');
    this.scheduler = new Scheduler(term, this.inventory, (order) => this.submit(order, term.lifetime));
    term.lifetime.onCancel(term.machine.changes.listen(() => this.changes.announce()));
    term.keep('writing a backup', STEP_PAUSE_MS, async () => {
      const [job] = await this.next(isUnderWay);
      if (job !== undefined) await this.write(job);
    });
    term.keep('deleting a backup', STEP_PAUSE_MS, async () => {
      const jobs = await this.next((job) => !isUnderWay(job) && job.id !== this.writing?.job);
      for (const job of jobs) await this.remove(job);
      if (jobs.some(({ id }) => this.errors.has(id))) await term.lifetime.sleep(STORAGE_PAUSE_MS);
    });
  }

  jobs(): JobStatus[] {
    const logged = openJobs(this.term.state.backups).map(({ id, order, step, outcome }): JobStatus => {
      const { done = 0, total = 0 } = (id === this.writing?.job ? this.writing.attempt : undefined) ?? {};
      const error = this.errors.get(id) ?? outcome?.failure?.message ?? '';
      const kind = order.action === 'create' ? 'backup' : 'delete-backup';
      return { kind, subject: order.name, step, error, done, total, unit: total > 0 ? 'points' : '' };
    });
    return [...logged, ...this.scheduler.jobs(), ...this.inventory.jobs()];
  }

  /** Logs an order unless it is known. Resolves with its outcome, or after a moment with undefined. */
  async order(order: BackupOrder, call: Call): Promise<BackupOutcome | undefined> {
    const known = jobOfRequest(this.term.state.backups, order.requestId);
    const isRepeat = known !== undefined && isRepeatOf(known, order) && !isOutdated(known, Date.now());
    if (!isRepeat) await this.submit(order, call);
    await call
      .within(ANSWER_WITHIN_MS, (wait) => this.changes.until(() => this.outcomeOf(order) !== undefined, wait))
      .catch(() => call.throwIfDone());
    return this.outcomeOf(order);
  }

  /** A caller is not kept waiting for a place that refuses to remove files. */
  private outcomeOf({ requestId, name }: BackupOrder): BackupOutcome | undefined {
    const { backups } = this.term.state;
    const job = jobOfRequest(backups, requestId);
    if (job?.step === 'ended') return job.outcome;
    const removal = openJobs(backups).find(({ step, order }) => step === 'discarding' && order.name === name);
    const obstacle = removal && this.errors.get(removal.id);
    if (obstacle === undefined) return undefined;
    const message = `the request is not finished, and goes on as a job that GetCluster shows: ${obstacle}`;
    return job?.outcome ?? { failure: { code: Status.UNAVAILABLE, message } };
  }

  private async submit(order: BackupOrder, call: Call): Promise<void> {
    const { term } = this;
    const value = { order, place: openPlace(term.options).location };
    const { refusal } = await term.propose(
      { case: 'backup', value: { kind: { case: 'submit', value } } },
      call,
    );
    if (refusal !== undefined) throw refusalError(refusal);
  }

  /** A new leader's state can lag, and a job that has ended must not remove the files of a later namesake. */
  private async next(isWanted: (job: BackupJob) => boolean): Promise<BackupJob[]> {
    const { term } = this;
    const wanted = (): BackupJob[] => runnableJobs(term.state.backups).filter(isWanted);
    await this.changes.until(() => wanted().length > 0, term.lifetime);
    await term.consensus.read();
    term.lifetime.throwIfDone();
    for (const id of this.errors.keys())
      if ((term.state.backups.jobs.get(id)?.step ?? 'ended') === 'ended') this.errors.delete(id);
    return wanted();
  }

  private async write(job: BackupJob): Promise<void> {
    const { name } = job.order;
    try {
      this.checkPlace(job);
      if (job.step === 'waiting' && (await this.inventory.find(name))) throw refusalError(nameInUse(name));
    } catch (error) {
      return this.fail(job, 'ended', error);
    }
    if (job.attempts >= MAX_ATTEMPTS) {
      const cause = this.errors.get(job.id) ?? "the coordinators' leader changed";
      const problem = `backup "${name}" was given up after ${MAX_ATTEMPTS} attempts: ${cause}`;
      return this.fail(job, 'discarding', new StatusError(Status.ABORTED, problem));
    }
    await this.advance(job, 'writing');
    const begun = this.term.state.backups.jobs.get(job.id);
    if (begun?.step !== 'writing') return;
    try {
      await this.advance(begun, 'ended', { backup: await this.attempt(begun) });
    } catch (error) {
      this.term.lifetime.throwIfDone();
      if (this.term.state.backups.jobs.get(job.id)?.step !== 'writing') return;
      if (!isPassing(error)) return this.fail(begun, isNameTaken(error) ? 'ended' : 'discarding', error);
      this.errors.set(job.id, messageOf(error));
      this.term.logger.info({ backup: name }, `an attempt at a backup failed: ${messageOf(error)}`);
      await this.term.lifetime.sleep(
        isStorageFault(error) ? STORAGE_PAUSE_MS : RETRY_PAUSE_MS * job.attempts,
      );
    }
  }

  /** An earlier attempt may have written the manifest, and lost its leader before it could log that. */
  private async attempt(job: BackupJob): Promise<BackupSummary> {
    const { term } = this;
    const { name } = job.order;
    const reportLeftovers = (error: unknown): void =>
      term.logger.warn(
        { backup: name },
        `files of earlier attempts stay until it is deleted: ${messageOf(error)}`,
      );
    const call = new Call();
    const attempt = new BackupAttempt(term, job, call);
    const stops = [
      term.lifetime.onCancel(() => call.cancel()),
      term.machine.changes.listen(() => {
        if (term.state.backups.jobs.get(job.id)?.step !== 'writing') call.cancel();
      }),
    ];
    this.writing = { job: job.id, attempt };
    try {
      await attempt.run();
    } catch (error) {
      if (!isNameTaken(error)) throw error;
    } finally {
      for (const stop of stops) stop();
      call.cancel();
      this.writing = undefined;
      this.changes.announce();
    }
    const backup = await this.inventory.find(name);
    if (backup?.state !== 'complete')
      throw new StatusError(Status.DATA_LOSS, backup?.error ?? `backup "${name}" vanished as it was written`);
    if (backup.clusterId !== term.state.topology.clusterId || backup.sequence !== job.id)
      throw new BackupError('exists', nameInUse(name).message);
    if (job.attempts > 1) await openPlace(term.options).tidy(name).catch(reportLeftovers);
    term.logger.info({ backup: name, points: backup.pointCount, heldMs: backup.heldMs }, 'wrote a backup');
    return backup;
  }

  private async remove(job: BackupJob): Promise<void> {
    const { name } = job.order;
    try {
      this.checkPlace(job);
      if (job.step === 'discarding') await openPlace(this.term.options).delete(name);
      else if ((await this.inventory.find(name)) === undefined) throw noSuchBackup(name);
    } catch (error) {
      if (job.step === 'waiting' || !isStorageFault(error)) return this.fail(job, 'ended', error);
      this.errors.set(job.id, messageOf(error));
      this.changes.announce();
      return;
    }
    await this.advance(job, job.step === 'waiting' ? 'discarding' : 'ended');
  }

  private checkPlace({ order, place }: BackupJob): void {
    if (openPlace(this.term.options).location === place) return;
    const problem = `--backups is no longer ${place}, where files of backup "${order.name}" may remain`;
    throw new StatusError(Status.FAILED_PRECONDITION, problem);
  }

  private fail(job: BackupJob, to: BackupStep, error: unknown): Promise<void> {
    const { code, message } = toStatusError(error);
    this.term.logger.warn({ backup: job.order.name }, `could not ${job.order.action} a backup: ${message}`);
    return this.advance(job, to, { failure: { code, message } });
  }

  private async advance({ id, step }: BackupJob, to: BackupStep, outcome?: BackupOutcome): Promise<void> {
    if (to !== 'writing') this.errors.delete(id);
    const value = { job: id, from: step, to, outcome };
    await this.term.propose({ case: 'backup', value: { kind: { case: 'advance', value } } });
  }
}

function isPassing(error: unknown): boolean {
  const { code, reason } = toStatusError(error);
  return isStorageFault(error) || PASSING.includes(code) || reason === 'stale';
}

function isNameTaken(error: unknown): boolean {
  return error instanceof BackupError && error.fault === 'exists';
}
