import { messageOf, Status, StatusError } from '@nearcast/platform';

const CODES = {
  /** A name, a location or a size that is not allowed. */
  invalid: Status.INVALID_ARGUMENT,
  absent: Status.NOT_FOUND,
  exists: Status.ALREADY_EXISTS,
  unfinished: Status.FAILED_PRECONDITION,
  damaged: Status.DATA_LOSS,
  newer: Status.FAILED_PRECONDITION,
  'missing-key': Status.FAILED_PRECONDITION,
  'wrong-key': Status.FAILED_PRECONDITION,
  /** The disk or the S3 service failed. Not UNAVAILABLE, which would send a caller to another coordinator. */
  storage: Status.FAILED_PRECONDITION,
} as const;

export type BackupFault = keyof typeof CODES;

/** Where something went wrong. */
export interface Site {
  location: string;
  backup?: string;
  /** As the place names it. */
  file?: string;
}

/** Of all faults, only `storage` can pass by itself. */
export class BackupError extends StatusError {
  readonly fault: BackupFault;

  constructor(fault: BackupFault, message: string, cause?: unknown) {
    super(CODES[fault], message, { cause });
    this.fault = fault;
  }
}

export function errorAt(site: Site, fault: BackupFault, problem: string, cause?: unknown): BackupError {
  const backup = site.backup === undefined ? 'backups' : `backup "${site.backup}"`;
  const file = site.file === undefined ? '' : `, file ${site.file}`;
  return new BackupError(fault, `${backup} in ${site.location}${file}: ${problem}`, cause);
}

export function damageAt(site: Site, problem: string): BackupError {
  return errorAt(site, 'damaged', `damaged: ${problem}`);
}

/** Runs a call to a place, and words its failure. An abort is passed on as it is. */
export async function attempt<T>(
  site: Site,
  action: 'delete' | 'list' | 'read' | 'write',
  call: () => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  signal?.throwIfAborted();
  try {
    return await call();
  } catch (error) {
    signal?.throwIfAborted();
    throw errorAt(site, 'storage', `cannot ${action}: ${messageOf(error)}`, error);
  }
}
