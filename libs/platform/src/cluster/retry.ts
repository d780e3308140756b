import { Call } from '../call';
import { Status, StatusError } from '../status';

export const DEFAULT_PATIENCE_MS = 15_000;
const FIRST_PAUSE_MS = 5;
const LONGEST_PAUSE_MS = 100;
/** Giving up this early lets the caller learn what is unavailable, not just that its deadline passed. */
const DEADLINE_MARGIN_MS = 100;

export function isUnavailable(error: unknown): error is StatusError {
  return error instanceof StatusError && error.code === Status.UNAVAILABLE;
}

/** Repeats an attempt that has failed with UNAVAILABLE until it ends otherwise, or patience does. */
export async function retryUnavailable<T>(
  subject: string,
  first: StatusError,
  attempt: () => Promise<T>,
  call: Call,
  patienceMs: number,
): Promise<T> {
  const margin = Math.min(DEADLINE_MARGIN_MS, call.remainingMs() / 4);
  const lastChance = new Call(call.deadline - margin);
  const giveUpAt = Math.min(lastChance.deadline, Date.now() + patienceMs);
  let failure = first;
  for (let pauseMs = 0; Date.now() + pauseMs < giveUpAt;) {
    if (pauseMs > 0) await call.sleep(pauseMs);
    try {
      return await lastChance.race(attempt());
    } catch (error) {
      if (isUnavailable(error)) failure = error;
      else if (error instanceof StatusError && error.code === Status.DEADLINE_EXCEEDED) break;
      else throw error;
    }
    pauseMs = Math.min(Math.max(2 * pauseMs, FIRST_PAUSE_MS), LONGEST_PAUSE_MS);
  }
  throw new StatusError(Status.UNAVAILABLE, `${subject} is unavailable: ${failure.message}`, {
    cause: failure,
  });
}
