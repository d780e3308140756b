/** What the access rules check of MuopDB's requests. */
import type { Id } from '@nearcast/proto/muopdb';
import type { Grant } from '../access/caller';
import { checkCollection, checkWrite } from '../access/limits';
import { parseUsers } from './ids';

export interface OfUsers {
  collectionName: string;
  userIds: readonly Id[];
}

export function checkNamedCollection({ collectionName }: { collectionName: string }, grant: Grant): void {
  checkCollection({ collection: collectionName }, grant);
}

/** Reads the ids as the services do. No id stands for `$shared`, so a read has the same limits as a write. */
export function checkUsers(request: OfUsers, grant: Grant): void {
  checkNamedCollection(request, grant);
  if (grant.tenant === undefined) return;
  const tenants = request.userIds.length === 0 ? [''] : parseUsers(request.userIds);
  for (const tenant of tenants) checkWrite({ collection: request.collectionName, tenant }, grant);
}
