import { SCHEDULED_PREFIX } from '@nearcast/backup';
import { newId } from '@nearcast/platform';
import type {
  BackupAction,
  BackupOrder,
  BackupSchedule,
  BackupSummary,
  JobStatus,
} from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { isBeingRestored } from '../restores/restore-rules';
import { jobOfRequest, openJobs } from './backup-state';
import type { Inventory } from './inventory';

/** A backup that failed is ordered again after this, if the schedule's own interval is longer. */
const RETRY_MS = 5 * 60_000;
/** The clock is read again after this, in case it has been set. */
const LONGEST_SLEEP_MS = 60_000;
const PAUSE_MS = 250;

/** A clock that was set back by more than the interval puts no backup off. */
export function untilDueMs({ orderedMs, failure }: BackupSchedule, everyMs: number, nowMs: number): number {
  const intervalMs = failure === '' ? everyMs : Math.min(everyMs, RETRY_MS);
  return Math.abs(nowMs - orderedMs) >= intervalMs ? 0 : orderedMs + intervalMs - nowMs;
}

/** Only this cluster's own scheduled backups count, and their order rests on no clock. */
export function outdatedBackups(
  backups: readonly BackupSummary[],
  clusterId: string,
  keep: number,
): string[] {
  const own = backups.filter((backup) => backup.scheduled && backup.clusterId === clusterId);
  own.sort((a, b) => a.sequence - b.sequence);
  return own.slice(0, -keep).map(({ name }) => name);
}

/** Orders backups by `--backup-every`, and the deletion of old ones. When it last did so is in the log. */
export class Scheduler {
  /** The `orderedMs` of the newest backup after which this leader has deleted the outdated ones. */
  private trimmedAfter: number | undefined;

  constructor(
    private readonly term: Term,
    private readonly inventory: Inventory,
    private readonly submit: (order: BackupOrder) => Promise<void>,
  ) {
    const { backupEveryMs } = term.options;
    if (backupEveryMs !== undefined)
      term.keep('the backup schedule', PAUSE_MS, () => this.step(backupEveryMs));
  }

  /** Nobody waits for a scheduled backup, so its failure stays in view until the next is ordered. */
  jobs(): JobStatus[] {
    const { name, failure } = this.term.state.backups.schedule;
    if (this.term.options.backupEveryMs === undefined || failure === '' || this.isBusy) return [];
    return [{ kind: 'backup', subject: name, step: 'failed', error: failure, done: 0, total: 0, unit: '' }];
  }

  private get isBusy(): boolean {
    return openJobs(this.term.state.backups).some(
      ({ order }) => order.scheduled && order.action === 'create',
    );
  }

  private async step(everyMs: number): Promise<void> {
    const { term } = this;
    await term.consensus.read();
    await term.machine.changes.until(() => term.shardIds.length > 0 && !this.isBusy, term.lifetime);
    const { schedule } = term.state.backups;
    // A place that cannot be listed must not keep the next backup from being tried, and from showing its failure.
    try {
      if (this.trimmedAfter !== schedule.orderedMs) await this.trim();
    } finally {
      this.trimmedAfter = schedule.orderedMs;
    }
    const waitMs = untilDueMs(schedule, everyMs, Date.now());
    if (waitMs > 0) await term.lifetime.sleep(Math.min(waitMs, LONGEST_SLEEP_MS));
    else await this.order('create', SCHEDULED_PREFIX + new Date().toISOString().replace(/[-:]/g, ''));
  }

  private async trim(): Promise<void> {
    const { term } = this;
    const backups = await this.inventory.list();
    for (const name of outdatedBackups(backups, term.state.topology.clusterId, term.options.backupKeep)) {
      const hasJob = openJobs(term.state.backups).some(({ order }) => order.name === name);
      if (hasJob || isBeingRestored(term.state, name)) continue;
      const requestId = await this.order('delete', name);
      // A job that has begun to remove files may be kept from ending for as long as the place refuses.
      await term.machine.changes.until(
        () => jobOfRequest(term.state.backups, requestId)?.step !== 'waiting',
        term.lifetime,
      );
    }
  }

  private async order(action: BackupAction, name: string): Promise<string> {
    const requestId = newId();
    await this.submit({ requestId, action, name, collections: [], scheduled: true });
    return requestId;
  }
}
