import { Status, type StatusError } from '@nearcast/platform';
import type { Refusal, RestoreJob } from '@nearcast/proto/internal';
import { isStorageFault } from '../backups/place';

/** A restore that can still be rolled back is, once it has failed this often and this long without getting further. */
const LEAST_ATTEMPTS = 3;
export const PATIENCE_MS = 60_000;

/** Trying again does not help with these. */
const FINAL_CODES = [
  Status.INVALID_ARGUMENT,
  Status.NOT_FOUND,
  Status.ALREADY_EXISTS,
  Status.FAILED_PRECONDITION,
  Status.DATA_LOSS,
];

/** The last of a run of failed attempts at one step. */
export interface Setback {
  error: StatusError;
  attempts: number;
  failingForMs: number;
  isHostGone: boolean;
}

export function hostDeleted({ plan }: RestoreJob): Refusal {
  return {
    code: Status.ABORTED,
    message: `collection ${JSON.stringify(plan.names[0])} was deleted during the restore`,
  };
}

/** What to roll the restore back with; undefined if its step is to be tried again. */
export function failureOf(
  job: RestoreJob,
  { error, attempts, failingForMs, isHostGone }: Setback,
): Refusal | undefined {
  const { code, message } = error;
  if (job.step === 'abandoning') return undefined;
  if (isHostGone) return hostDeleted(job);
  // Some shards may have switched, so there is no way back unless the only one has refused.
  if (job.step === 'switching') return code === Status.ALREADY_EXISTS ? { code, message } : undefined;

  const isStorage = isStorageFault(error);
  if (!isStorage && error.reason === undefined && FINAL_CODES.includes(code)) return { code, message };
  if (attempts < LEAST_ATTEMPTS) return undefined;
  // A place that fails from the start is more likely misconfigured than down.
  if (isStorage && job.step === 'verifying') return { code, message };
  if (failingForMs < PATIENCE_MS) return undefined;
  const problem = `the restore of backup ${JSON.stringify(job.request.backup)} was rolled back`;
  return { code: Status.ABORTED, message: `${problem}: ${message}` };
}
