import { type ReplicaState, REQUEST_LIFETIME_MS } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import { BackupJob, BackupSchedule } from '@nearcast/proto/internal';

export const JOB_ROWS = 'backup';
export const SCHEDULE_ROW = 'backup-schedule';

/** The backups' part of the coordinators' state. The backups themselves are known only to their place. */
export interface BackupLedger {
  /** By id, from the oldest. */
  readonly jobs: ReadonlyMap<number, BackupJob>;
  readonly schedule: BackupSchedule;
}

export async function loadBackupLedger({
  store,
  rows,
}: Pick<ReplicaState, 'store' | 'rows'>): Promise<BackupLedger> {
  return {
    jobs: await rows.within(JOB_ROWS).loadAll(store, BackupJob),
    schedule: BackupSchedule.decode((await store.get(rows.key(SCHEDULE_ROW))) ?? NO_BYTES),
  };
}

export function openJobs({ jobs }: BackupLedger): BackupJob[] {
  return [...jobs.values()].filter(({ step }) => step !== 'ended');
}

/** The open jobs that have no older one of the same name to wait for. */
export function runnableJobs(ledger: BackupLedger): BackupJob[] {
  const open = openJobs(ledger);
  return open.filter((job) => open.find(({ order }) => order.name === job.order.name) === job);
}

export function jobOfRequest({ jobs }: BackupLedger, requestId: string): BackupJob | undefined {
  return [...jobs.values()].find(({ order }) => order.requestId === requestId);
}

/** Whether it has ended so long ago that its request id means a new request. */
export function isOutdated({ step, endedMs }: BackupJob, timeMs: number): boolean {
  return step === 'ended' && endedMs < timeMs - REQUEST_LIFETIME_MS;
}

/** Whether it is a backup that may yet be completed. */
export function isUnderWay({ order, step }: BackupJob): boolean {
  return order.action === 'create' && (step === 'waiting' || step === 'writing');
}
