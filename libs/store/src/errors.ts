/**
 * The disk refused a write. No read through the same Store ever sees that write. If the process dies before
 * the store has recovered, the next process may find it on disk, whole.
 */
export class StoreWriteError extends Error {
  override readonly name = 'StoreWriteError';
}

/** Stored bytes are not the ones that were written. */
export class CorruptionError extends Error {
  override readonly name = 'CorruptionError';
}

/** The folder is in use, holds something else, or is of a newer format. */
export class StoreOpenError extends Error {
  override readonly name = 'StoreOpenError';
}

/** The database was reopened after a write error, which ends its snapshots. Take a new one and start again. */
export class SnapshotLostError extends Error {
  override readonly name = 'SnapshotLostError';
}

interface CodedError {
  code?: string;
  message?: string;
  cause?: unknown;
}

/** `level` wraps what went wrong in a general error. */
export function rootCause(error: unknown): CodedError {
  const coded = error as CodedError;
  return coded.cause === undefined ? coded : rootCause(coded.cause);
}
