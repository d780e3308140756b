export { Archive, type ArchiveOptions } from './archive';
export type { BackupReader, Transfer } from './backup-reader';
export type { BackupWriter } from './backup-writer';
export { BackupError, type BackupFault } from './errors';
export type { BackupFile } from './format/manifest';
export { checkBackupName, SCHEDULED_PREFIX } from './format/names';
export type { BackupListing } from './listing';
export { parseLocation } from './places/location';
