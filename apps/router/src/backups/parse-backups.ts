import { checkBackupName, SCHEDULED_PREFIX } from '@nearcast/backup';
import { LIMITS } from '@nearcast/platform';
import type { CreateBackupRequest, DeleteBackupRequest, RestoreBackupRequest } from '@nearcast/proto';
import type { BackupOrder, RestoreRequest } from '@nearcast/proto/internal';
import { checkCollectionName, checkCount, checkShortText, requestIdOf } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';

export function parseName({ name }: { name: string }): { name: string } {
  if (name === '') throw new Refusal('name is required');
  checkBackupName(name);
  return { name };
}

export function parseCreation(request: CreateBackupRequest): BackupOrder {
  const { name } = parseName(request);
  if (name.startsWith(SCHEDULED_PREFIX))
    throw new Refusal(
      `name ${quote(name)} starts with "${SCHEDULED_PREFIX}", which is kept for the schedule`,
    );
  const collections = parseCollections(request.collections);
  return { requestId: requestIdOf(request), action: 'create', name, collections, scheduled: false };
}

export function parseDeletion(request: DeleteBackupRequest): BackupOrder {
  const { name } = parseName(request);
  return { requestId: requestIdOf(request), action: 'delete', name, collections: [], scheduled: false };
}

export function parseRestore(request: RestoreBackupRequest): RestoreRequest {
  const { newName, tenant, overwrite } = request;
  const { name: backup } = parseName(request);
  const collections = parseCollections(request.collections);
  if (newName !== '') checkCollectionName('new_name', newName);
  checkShortText('tenant', tenant);
  if ((newName !== '' || tenant !== '') && collections.length !== 1) {
    const field = newName === '' ? 'tenant' : 'new_name';
    throw new Refusal(`${field} needs exactly one entry in collections, but there are ${collections.length}`);
  }
  return { backup, collections, into: newName, tenant, overwrite, requestId: requestIdOf(request) };
}

function parseCollections(names: readonly string[]): string[] {
  checkCount('collections', names.length, LIMITS.collections);
  for (const [position, name] of names.entries()) checkCollectionName(`collections[${position}]`, name);
  return [...new Set(names)].sort();
}
