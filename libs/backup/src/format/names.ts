import { randomBytes } from 'node:crypto';
import { BackupError } from '../errors';

export const MANIFEST = 'nearcast-manifest.json';
export const ID_BYTES = 8;

/** One path segment on every file system and in S3, which is neither hidden nor taken for a flag. */
export function isBackupName(name: string): boolean {
  return /^[A-Za-z0-9][\w.-]{0,127}$/.test(name);
}

export function checkBackupName(name: string): void {
  if (isBackupName(name)) return;
  throw new BackupError(
    'invalid',
    `backup name ${JSON.stringify(name.slice(0, 140))} must be 1 to 128 letters, digits, ".", "_" or "-", and start with a letter or a digit`,
  );
}

export function isFileName(name: string): boolean {
  return /^[a-z0-9-]{1,64}$/.test(name);
}

export function randomId(): string {
  return randomBytes(ID_BYTES).toString('hex');
}

/** The attempt's id is in the name, so a deposed leader that still writes cannot replace its successor's files. */
export function storedName(attempt: string, file: string): string {
  return `${file}.${attempt}.records`;
}

/** An empty file that shows an attempt before any of its files is whole. */
export function markerName(attempt: string): string {
  return `started.${attempt}.marker`;
}

/** Nothing, for the manifest and for a file that is not ours. */
export function attemptOf(stored: string): string | undefined {
  return /^[a-z0-9-]+\.([0-9a-f]{16})\.(?:records|marker)$/.exec(stored)?.[1];
}

/** Starts the name of every backup that a schedule makes, and of no other. */
export const SCHEDULED_PREFIX = 'scheduled-';
