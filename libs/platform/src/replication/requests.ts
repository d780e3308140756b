import type { Refusal } from '@nearcast/proto/internal';
import { Status, StatusError, statusOf } from '../status';

/** How long the result of a write is kept for a retry with its request id. */
export const REQUEST_LIFETIME_MS = 10 * 60 * 1000;

/** For a request whose fingerprint is not that of the kept result. */
export function reusedRequestId(requestId: string): Refusal {
  const message = `request_id ${JSON.stringify(requestId)} was already used for a different request`;
  return { code: Status.INVALID_ARGUMENT, message };
}

/** The message of the ABORTED that a write gets when its terms name a version that is no longer current. */
export const OUTDATED_READ = 'a point has changed since it was read';

export function refusalError({ code, message }: Refusal): StatusError {
  return new StatusError(statusOf(code), message);
}
