import { accessSync, constants, mkdirSync, readdirSync } from 'node:fs';
import { messageOf } from '@nearcast/platform';

const REASONS: Record<string, string> = {
  EACCES: 'this user may not write there',
  EPERM: 'this user may not write there',
  EROFS: 'the file system is read-only',
  EEXIST: 'it is a file',
  ENOTDIR: 'a part of its path is a file',
  ENOSPC: 'the disk is full',
};

/** Creates the folder if need be, and returns the names in it. */
export function openDataFolder(folder: string): string[] {
  try {
    mkdirSync(folder, { recursive: true });
    accessSync(folder, constants.W_OK | constants.X_OK);
    return readdirSync(folder);
  } catch (cause) {
    const reason = REASONS[(cause as NodeJS.ErrnoException).code ?? ''] ?? messageOf(cause);
    throw new Error(`cannot keep data in ${folder}: ${reason}. Choose another folder with --data`, { cause });
  }
}

/** The two commands lay a folder out differently, so one would show the other's as an empty database. */
export function foreignFolder(folder: string, owner: 'serve' | 'cluster'): Error {
  return new Error(
    `${folder} holds the data of \`nearcast ${owner}\`. Run that, or choose another with --data`,
  );
}
