import type {
  Backup,
  ListBackupsResponse,
  RestoreBackupResponse,
  VerifyBackupResponse,
} from '@nearcast/proto';
import { segment } from '../client/rest-client';
import { type ClientFlags, Session } from '../client/session';
import type { Wire } from '../client/wire';
import { UsageError } from '../config/usage-error';
import { counted, formatBytes, formatCount, formatTable } from '../terminal/format';

export interface CreateFlags extends ClientFlags {
  collection?: string[];
}

export interface RestoreFlags extends CreateFlags {
  newName?: string;
  tenant?: string;
  overwrite?: boolean;
}

/** Such as `20260301T040000Z`, which sorts by time. */
const nameByTime = (): string => new Date().toISOString().replace(/[-:]|\.\d+/g, '');

export async function create(given: string | undefined, flags: CreateFlags): Promise<void> {
  const name = given ?? nameByTime();
  const session = new Session(flags);
  const backup = await session.during(
    session.server.call<Wire<Backup>>('POST', '/backups', { name, collections: flags.collection }),
    ({ kind, subject }) => kind === 'backup' && subject === name,
  );
  const contents = `${counted(backup.point_count, 'point')} of ${counted(backup.collection_count, 'collection')}`;
  await session.answer(backup, [`Backed up ${contents} as ${backup.name} (${formatBytes(backup.bytes)}).`]);
}

export async function list(flags: ClientFlags): Promise<void> {
  const session = new Session(flags);
  const answer = await session.server.call<Wire<ListBackupsResponse>>('GET', '/backups');
  await session.answer(
    answer,
    answer.backups.length === 0 ? ['There are no backups.'] : tableOf(answer.backups),
  );
}

export async function show(name: string, flags: ClientFlags): Promise<void> {
  const session = new Session(flags);
  const backup = await session.server.call<Wire<Backup>>('GET', `/backups/${segment(name)}`);
  const rows = backup.collections.map((collection) => [
    collection.name,
    formatCount(collection.point_count),
    formatCount(collection.tenant_count),
  ]);
  const collections =
    rows.length === 0 ? [] : ['', ...formatTable(['COLLECTION', 'POINTS', 'TENANTS'], rows)];
  await session.answer(backup, [...tableOf([backup]), ...collections]);
}

export async function verify(name: string, flags: ClientFlags): Promise<void> {
  const session = new Session(flags);
  const verdict = await session.during(
    session.server.call<VerifyBackupResponse>('POST', `/backups/${segment(name)}/verify`, {}),
    ({ kind, subject }) => kind === 'verify-backup' && subject === name,
  );
  await session.answer(verdict, verdict.intact ? [`The backup ${name} is intact.`] : []);
  if (!verdict.intact) throw new Error(verdict.problem);
}

export async function remove(name: string, flags: ClientFlags): Promise<void> {
  const session = new Session(flags);
  const answer = await session.server.call<object>('DELETE', `/backups/${segment(name)}`);
  await session.answer(answer, [`Deleted the backup ${name}.`]);
}

export async function restore(name: string, flags: RestoreFlags): Promise<void> {
  const { collection: collections = [], newName, tenant, overwrite } = flags;
  if ((newName ?? tenant) !== undefined && collections.length !== 1) {
    throw new UsageError(
      `${newName === undefined ? '--tenant' : '--new-name'} needs exactly one --collection`,
    );
  }
  const session = new Session(flags);
  const request = { name, collections, new_name: newName, tenant, overwrite };
  const restored = await session.during(
    session.server.call<Wire<RestoreBackupResponse>>('POST', '/backups/restore', request),
    ({ kind, subject }) => kind === 'restore' && subject === name,
  );
  const whose = tenant === undefined ? '' : ` of the tenant ${JSON.stringify(tenant)}`;
  const where = restored.collections.length === 0 ? '' : ` into ${restored.collections.join(', ')}`;
  await session.answer(restored, [`Restored ${counted(restored.point_count, 'point')}${whose}${where}.`]);
}

function tableOf(backups: Wire<Backup>[]): string[] {
  const rows = backups.map((backup) => {
    const figures = [
      formatCount(backup.collection_count),
      formatCount(backup.point_count),
      formatBytes(backup.bytes),
    ];
    const notes = [backup.scheduled && 'scheduled', backup.encrypted && 'encrypted', backup.error];
    return [
      backup.name,
      backup.state ?? 'unknown',
      backup.time,
      ...figures.map((figure) => (backup.state === 'complete' ? figure : '')),
      notes.filter(Boolean).join(', '),
    ];
  });
  return formatTable(['NAME', 'STATE', 'TIME', 'COLLECTIONS', 'POINTS', 'SIZE', 'NOTES'], rows);
}
