export { Archive, type ArchiveOptions } from './archive';
export type { BackupReader, Transfer } from './backup-reader';
export type { BackupWriter } from './backup-writer';
export { BackupError, type BackupFault } from './errors';
export type { BackupFile } from './format/manifest';
export { checkBackupName } from './format/names';
export type { BackupListing } from './listing';
export { parseLocation } from './places/location';
export { SCHEDULED_PREFIX, surplusBackups } from './retention';
