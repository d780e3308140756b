import { Status, StatusError } from '../status';

const RETRY_DELAY_MS = 500;

/** The retry delay is what tells overload from a request that is too large ever to succeed. */
export function overload(problem: string, retryDelayMs = RETRY_DELAY_MS): StatusError {
  return new StatusError(Status.RESOURCE_EXHAUSTED, `${problem}; retry later`, { retryDelayMs });
}
