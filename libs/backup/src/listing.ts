import type { BackupFolder } from './backup-folder';
import { BackupReader } from './backup-reader';
import { BackupError, type BackupFault } from './errors';
import type { Keyring } from './format/encryption';
import type { StoredFile } from './places/place';

/** `locked`: the key is missing or another. `unreadable`: the place failed. */
type Unusable = 'unfinished' | 'damaged' | 'locked' | 'newer' | 'unreadable';

export type BackupListing = {
  name: string;
  /** Of a backup that is not complete, when its last file was written; 0 if that is unknown. */
  createdAtMs: number;
  bytes: number;
} & (
  | { state: 'complete'; id: string; encrypted: boolean; summary: Uint8Array }
  | { state: Unusable; problem: string }
);

const STATES: Partial<Record<BackupFault, Unusable>> = {
  unfinished: 'unfinished',
  damaged: 'damaged',
  'missing-key': 'locked',
  'wrong-key': 'locked',
  newer: 'newer',
};

/** Nothing, if the folder holds no backup. */
export async function listingOf(
  folder: BackupFolder,
  keyring: Keyring | undefined,
): Promise<BackupListing | undefined> {
  let stored: StoredFile[] = [];
  try {
    stored = await folder.list();
    if (stored.length === 0) return undefined;
    const { name, createdAtMs, bytes, id, encrypted, summary } = await BackupReader.open(
      folder,
      stored,
      keyring,
    );
    return { name, createdAtMs, bytes, state: 'complete', id, encrypted, summary };
  } catch (error) {
    if (!(error instanceof BackupError)) throw error;
    return {
      name: folder.name,
      createdAtMs: stored.reduce((last, file) => Math.max(last, file.modifiedAtMs), 0),
      bytes: stored.reduce((sum, file) => sum + file.bytes, 0),
      state: STATES[error.fault] ?? 'unreadable',
      problem: error.message,
    };
  }
}
