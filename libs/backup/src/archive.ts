import { BackupFolder } from './backup-folder';
import { BackupReader } from './backup-reader';
import { BackupWriter } from './backup-writer';
import { attempt, BackupError } from './errors';
import { Keyring } from './format/encryption';
import { checkBackupName, isBackupName } from './format/names';
import { inGroups } from './in-groups';
import { type BackupListing, listingOf } from './listing';
import { type Location, parseLocation } from './places/location';
import { openPlace } from './places/open-place';
import type { Place, S3Options } from './places/place';

export interface ArchiveOptions extends S3Options {
  /** A folder, or `s3://bucket/prefix`. */
  location: string;
  /** A passphrase. New backups are encrypted with it; those without encryption can still be read. */
  key?: string | undefined;
}

/**
 * The backups in one place. A backup is a manifest and files of records, whose bytes are the caller's.
 *
 *     const writer = await archive.begin('nightly');
 *     await writer.write('shard-0', records);
 *     await writer.commit({ createdAtMs, summary });
 *
 *     const reader = await archive.open('nightly');
 *     await reader.verify();
 *     for await (const record of reader.read('shard-0')) use(record);
 *
 * Every failure is a BackupError, except that of the caller's own records, callback or signal.
 */
export class Archive {
  /** For messages: an absolute path, or the URL. */
  readonly location: string;
  private readonly keyring: Keyring | undefined;
  private readonly parsed: Location;
  private readonly s3: S3Options;
  private place: Promise<Place> | undefined;

  /** Does no I/O. */
  constructor({ location, key, ...s3 }: ArchiveOptions) {
    if (key === '') throw new BackupError('invalid', 'the backup key is empty; give one, or leave it unset');
    this.parsed = parseLocation(location);
    this.location = this.parsed.text;
    this.keyring = key === undefined ? undefined : new Keyring(key);
    this.s3 = s3;
  }

  /**
   * Starts an attempt at a backup, and so proves that the place can be written. Fails with `exists` if the name
   * has a manifest. Attempts at one name never touch each other's files until one commits, and only one can.
   */
  async begin(name: string): Promise<BackupWriter> {
    return BackupWriter.begin(await this.folder(name), this.keyring);
  }

  /** Checks the manifest, the key, and that every file is there at its size. */
  async open(name: string): Promise<BackupReader> {
    const folder = await this.folder(name);
    return BackupReader.open(folder, await folder.list(), this.keyring);
  }

  /** Oldest first. It checks what `open` does, and reads no records. */
  async list(): Promise<BackupListing[]> {
    const place = await this.connect();
    const names = await attempt({ location: this.location }, 'list', () => place.folders());
    const found = await inGroups(names.filter(isBackupName), async (name) =>
      listingOf(await this.folder(name), this.keyring),
    );
    return found
      .filter((listing) => listing !== undefined)
      .sort((a, b) => a.createdAtMs - b.createdAtMs || (a.name < b.name ? -1 : 1));
  }

  /**
   * Deletes a backup in any state but `newer`, without needing its key, and says whether there was one.
   * The manifest goes first, so a delete that is cut short leaves an unfinished backup.
   */
  async delete(name: string): Promise<boolean> {
    return (await this.folder(name)).delete();
  }

  /** Removes what other attempts left beside a complete backup. A commit does so too, unless it is cut short. */
  async tidy(name: string): Promise<void> {
    await (await this.folder(name)).tidy();
  }

  /** Closes connections. */
  async close(): Promise<void> {
    (await this.place?.catch(() => undefined))?.close();
  }

  private async folder(name: string): Promise<BackupFolder> {
    checkBackupName(name);
    return new BackupFolder(await this.connect(), this.location, name);
  }

  private connect(): Promise<Place> {
    return (this.place ??= attempt({ location: this.location }, 'read', () =>
      openPlace(this.parsed, this.s3),
    ));
  }
}
