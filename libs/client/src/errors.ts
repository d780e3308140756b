/** A program may load several copies of this module, whose errors must pass each other's `instanceof`. */
const BRAND = Symbol.for('nearcast.error');

/** The name of a gRPC status. */
export type ErrorCode =
  | 'CANCELLED'
  | 'UNKNOWN'
  | 'INVALID_ARGUMENT'
  | 'DEADLINE_EXCEEDED'
  | 'NOT_FOUND'
  | 'ALREADY_EXISTS'
  | 'PERMISSION_DENIED'
  | 'RESOURCE_EXHAUSTED'
  | 'FAILED_PRECONDITION'
  | 'ABORTED'
  | 'OUT_OF_RANGE'
  | 'UNIMPLEMENTED'
  | 'INTERNAL'
  | 'UNAVAILABLE'
  | 'DATA_LOSS'
  | 'UNAUTHENTICATED';

export interface ErrorDetails {
  retryDelayMs?: number | undefined;
  progress?: UpsertProgress | undefined;
  cause?: unknown;
}

/** How far `upsert` or `addEdges` had come when it failed. */
export interface UpsertProgress {
  /** The points or edges that are known to be stored. */
  upserted: number;
  /** Every one before this position is stored, so sending the rest completes the write. */
  resumeAt: number;
}

/** What every call rejects with. Each code has a subclass. */
export abstract class NearcastError extends Error {
  static readonly code?: ErrorCode;

  readonly code: ErrorCode;
  /** After overload: how long to wait before a retry. */
  declare readonly retryDelayMs?: number;
  /** Only from `upsert` and `addEdges`. */
  declare readonly progress?: UpsertProgress;

  constructor(message: string, { cause, retryDelayMs, progress }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = new.target.code ?? 'UNKNOWN';
    if (retryDelayMs !== undefined) this.retryDelayMs = retryDelayMs;
    if (progress !== undefined) this.progress = progress;
    // A minifier renames classes.
    const words = this.code.toLowerCase().replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase());
    Object.defineProperty(this, 'name', { value: `${words}Error`, configurable: true, writable: true });
    Object.defineProperty(this, BRAND, { value: true });
  }

  static override [Symbol.hasInstance](value: unknown): boolean {
    if (typeof value !== 'object' || value === null || !(BRAND in value)) return false;
    return this.code === undefined || this.code === (value as { code?: unknown }).code;
  }
}

/** The call's `signal` was aborted. A write may or may not have been applied. */
export class CancelledError extends NearcastError {
  static override readonly code = 'CANCELLED';
  declare readonly code: 'CANCELLED';
}

/** Something other than Nearcast failed, such as a proxy or the source of an upsert's points. */
export class UnknownError extends NearcastError {
  static override readonly code = 'UNKNOWN';
  declare readonly code: 'UNKNOWN';
}

/** The request is wrong. The message names the field. */
export class InvalidArgumentError extends NearcastError {
  static override readonly code = 'INVALID_ARGUMENT';
  declare readonly code: 'INVALID_ARGUMENT';
}

/** The time ran out. A write may or may not have been applied. */
export class DeadlineExceededError extends NearcastError {
  static override readonly code = 'DEADLINE_EXCEEDED';
  declare readonly code: 'DEADLINE_EXCEEDED';
}

/** There is no such collection, point, tenant, key or backup. */
export class NotFoundError extends NearcastError {
  static override readonly code = 'NOT_FOUND';
  declare readonly code: 'NOT_FOUND';
}

/** The name is taken. */
export class AlreadyExistsError extends NearcastError {
  static override readonly code = 'ALREADY_EXISTS';
  declare readonly code: 'ALREADY_EXISTS';
}

/** The credential does not allow the call. */
export class PermissionDeniedError extends NearcastError {
  static override readonly code = 'PERMISSION_DENIED';
  declare readonly code: 'PERMISSION_DENIED';
}

/** Overload, if it has `retryDelayMs`. Otherwise a limit or a quota. */
export class ResourceExhaustedError extends NearcastError {
  static override readonly code = 'RESOURCE_EXHAUSTED';
  declare readonly code: 'RESOURCE_EXHAUSTED';
}

/** The call cannot be made in the present state. */
export class FailedPreconditionError extends NearcastError {
  static override readonly code = 'FAILED_PRECONDITION';
  declare readonly code: 'FAILED_PRECONDITION';
}

/** An `ifVersion` did not hold. */
export class AbortedError extends NearcastError {
  static override readonly code = 'ABORTED';
  declare readonly code: 'ABORTED';
}

/** A position lies past the end. */
export class OutOfRangeError extends NearcastError {
  static override readonly code = 'OUT_OF_RANGE';
  declare readonly code: 'OUT_OF_RANGE';
}

/** The server does not have this call. */
export class UnimplementedError extends NearcastError {
  static override readonly code = 'UNIMPLEMENTED';
  declare readonly code: 'UNIMPLEMENTED';
}

/** A fault in the server. */
export class InternalError extends NearcastError {
  static override readonly code = 'INTERNAL';
  declare readonly code: 'INTERNAL';
}

/** The server or a shard cannot be reached. A write may or may not have been applied. */
export class UnavailableError extends NearcastError {
  static override readonly code = 'UNAVAILABLE';
  declare readonly code: 'UNAVAILABLE';
}

/** Stored data is damaged. */
export class DataLossError extends NearcastError {
  static override readonly code = 'DATA_LOSS';
  declare readonly code: 'DATA_LOSS';
}

/** The credential is missing, wrong, revoked or expired. */
export class UnauthenticatedError extends NearcastError {
  static override readonly code = 'UNAUTHENTICATED';
  declare readonly code: 'UNAUTHENTICATED';
}

/** In the order of their numbers, from 1. */
const CLASSES = [
  CancelledError,
  UnknownError,
  InvalidArgumentError,
  DeadlineExceededError,
  NotFoundError,
  AlreadyExistsError,
  PermissionDeniedError,
  ResourceExhaustedError,
  FailedPreconditionError,
  AbortedError,
  OutOfRangeError,
  UnimplementedError,
  InternalError,
  UnavailableError,
  DataLossError,
  UnauthenticatedError,
];

/** @param status The name or the number of a gRPC status. */
export function errorOf(status: string | number, message: string, details?: ErrorDetails): NearcastError {
  const found = CLASSES.find(({ code }, at) => code === status || at + 1 === status);
  return new (found ?? UnknownError)(message, details);
}
