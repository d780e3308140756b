/** Where backups are kept, and how the messages of backup.proto lie in an archive's files. */
import { Archive, BackupError, type BackupReader, type BackupWriter } from '@nearcast/backup';
import { messageOf, Status, StatusError } from '@nearcast/platform';
import type { Codec } from '@nearcast/proto';
import { BackupContents, BackupHead } from '@nearcast/proto/internal';
import type { CoordinatorOptions } from '../options';

const CONTENTS_VERSION = 1;
const CONTENTS_FILE = 'contents';

type PlaceOptions = Pick<CoordinatorOptions, 'backups' | 'backupKey' | 's3Endpoint'>;

/** A complete backup whose manifest and contents have been checked. */
export interface OpenBackup {
  reader: BackupReader;
  head: BackupHead;
  contents: BackupContents;
}

/** An archive keeps connections and a stretched key, so all the terms of one coordinator share it. */
const archives = new WeakMap<PlaceOptions, Archive>();

export function openPlace(options: PlaceOptions): Archive {
  const { backups: location, backupKey: key, s3Endpoint } = options;
  if (location === undefined) {
    const problem = 'this cluster has no place for backups; start the coordinators with --backups';
    throw new StatusError(Status.FAILED_PRECONDITION, `${problem}, a folder or an s3:// URL`);
  }
  const archive = archives.get(options) ?? new Archive({ location, key, s3Endpoint });
  archives.set(options, archive);
  return archive;
}

export async function closePlace(options: PlaceOptions): Promise<void> {
  await archives.get(options)?.close();
}

/** Whether the place itself failed, which may pass, and says nothing about the backup. */
export function isStorageFault(error: unknown): boolean {
  return error instanceof BackupError && error.fault === 'storage';
}

/** Rejects with a BackupError that names the backup. */
export async function openBackup(place: Archive, name: string): Promise<OpenBackup> {
  const reader = await place.open(name);
  const head = decodeHead(name, reader.summary);
  const records: Uint8Array[] = [];
  for await (const record of reader.read(CONTENTS_FILE)) records.push(record);
  return { reader, head, contents: decode(name, BackupContents, Buffer.concat(records)) };
}

export function decodeHead(name: string, summary: Uint8Array): BackupHead {
  const head = decode(name, BackupHead, summary);
  if (head.version <= CONTENTS_VERSION) return head;
  const problem = `its contents have version ${head.version}, but this build reads up to ${CONTENTS_VERSION}`;
  throw new BackupError('newer', `backup "${name}": ${problem}; run a newer build`);
}

/** Once the parts are written, makes the backup complete. */
export async function commitBackup(
  writer: BackupWriter,
  origin: Omit<BackupHead, 'version' | 'points' | 'collections'>,
  contents: BackupContents,
): Promise<void> {
  const { collections } = contents;
  const points = collections.reduce((sum, collection) => sum + collection.points, 0);
  const head = { ...origin, version: CONTENTS_VERSION, points, collections: collections.length };
  await writer.write(CONTENTS_FILE, [BackupContents.encode(contents)]);
  await writer.commit({ createdAtMs: contents.cutTimeMs, summary: BackupHead.encode(head) });
}

function decode<Message>(name: string, codec: Codec<Message>, bytes: Uint8Array): Message {
  try {
    return codec.decode(bytes);
  } catch (error) {
    throw new BackupError('damaged', `backup "${name}": damaged: ${messageOf(error)}`, error);
  }
}
