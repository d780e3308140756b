import type { Refusal } from '@nearcast/proto/internal';
import { StatusError, statusOf } from '../status';

/** How long the result of a write is kept for a retry with its request id. */
export const REQUEST_LIFETIME_MS = 10 * 60 * 1000;

export function refusalError({ code, message }: Refusal): StatusError {
  return new StatusError(statusOf(code), message);
}
