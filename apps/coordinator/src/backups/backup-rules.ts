import { isDeepStrictEqual } from 'node:util';
import { reusedRequestId, Status } from '@nearcast/platform';
import {
  type AdvanceBackupJob,
  type BackupCommand,
  BackupJob,
  type BackupOrder,
  BackupSchedule,
  type Refusal,
  type SubmitBackupJob,
} from '@nearcast/proto/internal';
import { isBeingRestored } from '../restores/restore-rules';
import { noSuchCollection, type Verdict } from '../state/catalog-rules';
import { type ClusterState, type Editor, findCollection } from '../state/cluster-state';
import { isOutdated, isUnderWay, JOB_ROWS, jobOfRequest, openJobs, SCHEDULE_ROW } from './backup-state';

/** Of each action, so that a queue full of backups can still be cancelled. */
export const MAX_OPEN_JOBS = 32;
/** With those that have ended and are kept for retries. */
const MAX_JOBS = 4096;

export function applyBackupCommand(editor: Editor, { kind }: BackupCommand, timeMs: number): Verdict {
  for (const job of editor.state.backups.jobs.values()) if (isOutdated(job, timeMs)) forget(editor, job.id);
  switch (kind?.case) {
    case 'submit':
      return submit(editor, kind.value, timeMs);
    case 'advance':
      advance(editor, kind.value, timeMs);
      return {};
    case undefined:
      throw new Error(
        `log entry ${editor.revision} is of a kind that this version does not know; upgrade it`,
      );
  }
}

export function isRepeatOf(job: BackupJob, order: BackupOrder): boolean {
  return isDeepStrictEqual(job.order, order);
}

export function nameInUse(name: string): Refusal {
  const message = `backup ${JSON.stringify(name)} already exists; delete it, or choose another name`;
  return { code: Status.ALREADY_EXISTS, message };
}

function submit(editor: Editor, { order, place }: SubmitBackupJob, timeMs: number): Verdict {
  const earlier = jobOfRequest(editor.state.backups, order.requestId);
  if (earlier !== undefined)
    return isRepeatOf(earlier, order) ? {} : { refusal: reusedRequestId(order.requestId) };
  const running = openJobs(editor.state.backups).find(
    (job) => isUnderWay(job) && job.order.name === order.name,
  );
  const isCreation = order.action === 'create';
  const refusal = isCreation && running ? nameInUse(order.name) : refusalOf(editor.state, order);
  if (refusal !== undefined) return { refusal };

  if (running !== undefined) {
    const message = `backup ${JSON.stringify(order.name)} was deleted before it was complete`;
    const outcome = { failure: { code: Status.ABORTED, message } };
    const to = running.step === 'waiting' ? 'ended' : 'discarding';
    advance(editor, { job: running.id, from: running.step, to, outcome }, timeMs);
  }
  // A deletion that has cancelled a backup succeeds even if that had no file yet.
  const step = running === undefined ? 'waiting' : 'discarding';
  put(editor, { id: editor.revision, order, place, step, attempts: 0, outcome: undefined, endedMs: 0 });
  if (isCreation && order.scheduled)
    setSchedule(editor, { orderedMs: timeMs, name: order.name, failure: '' });
  return {};
}

function refusalOf(state: ClusterState, { action, name, collections }: BackupOrder): Refusal | undefined {
  const missing = collections.find((collection) => findCollection(state, collection) === undefined);
  if (missing !== undefined) return noSuchCollection(missing);
  if (action === 'delete' && isBeingRestored(state, name))
    return { code: Status.FAILED_PRECONDITION, message: `backup ${JSON.stringify(name)} is being restored` };
  const full = (message: string): Refusal => ({ code: Status.RESOURCE_EXHAUSTED, message });
  if (openJobs(state.backups).filter(({ order }) => order.action === action).length >= MAX_OPEN_JOBS)
    return full(`${MAX_OPEN_JOBS} requests to ${action} a backup are already waiting`);
  if (state.backups.jobs.size >= MAX_JOBS)
    return full(`${MAX_JOBS} backups were created or deleted in the last ten minutes, which is the limit`);
  return undefined;
}

function advance(editor: Editor, { job: id, from, to, outcome }: AdvanceBackupJob, timeMs: number): void {
  const before = editor.state.backups.jobs.get(id);
  if (before?.step !== from || from === 'ended') return;
  const job: BackupJob = {
    ...before,
    step: to,
    attempts: before.attempts + Number(to === 'writing'),
    outcome:
      before.outcome ?? outcome ?? (to === 'ended' ? { failure: undefined, backup: undefined } : undefined),
    endedMs: to === 'ended' ? timeMs : 0,
  };
  const { order } = job;
  const { schedule } = editor.state.backups;
  const failure = job.outcome?.failure;
  if (order.scheduled && order.action === 'create' && order.name === schedule.name && failure !== undefined)
    setSchedule(editor, { failure: failure.message });
  if (job.outcome?.backup !== undefined && order.collections.length === 0)
    setSchedule(editor, { completedMs: timeMs });
  if (order.scheduled && to === 'ended') forget(editor, id);
  else put(editor, job);
}

function put(editor: Editor, job: BackupJob): void {
  const { state } = editor;
  editor.transaction.put(editor.rows.key(JOB_ROWS, job.id), BackupJob.encode(job));
  editor.state = {
    ...state,
    backups: { ...state.backups, jobs: new Map(state.backups.jobs).set(job.id, job) },
  };
}

function forget(editor: Editor, id: number): void {
  const { state } = editor;
  const jobs = new Map(state.backups.jobs);
  jobs.delete(id);
  editor.transaction.delete(editor.rows.key(JOB_ROWS, id));
  editor.state = { ...state, backups: { ...state.backups, jobs } };
}

function setSchedule(editor: Editor, change: Partial<BackupSchedule>): void {
  const schedule = { ...editor.state.backups.schedule, ...change };
  editor.transaction.put(editor.rows.key(SCHEDULE_ROW), BackupSchedule.encode(schedule));
  editor.state = { ...editor.state, backups: { ...editor.state.backups, schedule } };
}
