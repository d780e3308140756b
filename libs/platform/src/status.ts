import { status as Status } from '@grpc/grpc-js';

export { Status };

const CODES = Object.values(Status).filter((code) => typeof code === 'number');

export const REASONS = ['not-leader', 'stale', 'moved'] as const;

/** A code that was stored or sent as a number. */
export function statusOf(number: number): Status {
  return CODES.find((code: number) => code === number) ?? Status.UNKNOWN;
}

export interface StatusDetails {
  /**
   * `not-leader`: ask another replica. `stale`: refresh the catalogue, then ask again. `moved`: ask the shard where
   * its slots are, then ask again.
   */
  reason?: (typeof REASONS)[number] | undefined;
  leaderId?: string | undefined;
  retryDelayMs?: number | undefined;
  /** For this process's logs. It does not cross the network. */
  cause?: unknown;
}

/** The one error of every hop: it reaches the caller with the same code, message and details. */
export class StatusError extends Error {
  override readonly name = 'StatusError';
  readonly code: Status;
  readonly reason: StatusDetails['reason'];
  readonly leaderId: string | undefined;
  readonly retryDelayMs: number | undefined;

  constructor(code: Status, message: string, details: StatusDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.reason = details.reason;
    this.leaderId = details.leaderId;
    this.retryDelayMs = details.retryDelayMs;
  }
}

/** Anything that is not already a StatusError is a fault of ours, and becomes INTERNAL. */
export function toStatusError(error: unknown): StatusError {
  if (error instanceof StatusError) return error;
  return new StatusError(Status.INTERNAL, messageOf(error), { cause: error });
}

/** Goes by shape, because errors from native code and from other realms fail `instanceof Error`. */
export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  return typeof message === 'string' ? message : String(error);
}
