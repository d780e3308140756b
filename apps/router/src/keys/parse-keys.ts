import type { CreateKeyRequest } from '@nearcast/proto';
import type { KeyRecord } from '@nearcast/proto/internal';
import { checkCollectionName, checkCount, checkShortText } from '../validation/fields';
import { Refusal } from '../validation/refusal';

const MAX_COLLECTIONS = 100;

/** The part of a key that its maker chooses. */
export type KeyTerms = Pick<KeyRecord, 'name' | 'role' | 'collections' | 'tenant' | 'expiresAtMs'>;

export function parseKeyTerms(request: CreateKeyRequest, nowMs: number): KeyTerms {
  const { name, role, collections, tenant, ttlSeconds } = request;
  checkShortText('name', name);
  if (role === undefined) throw new Refusal('role is required: reader, writer or admin');
  checkCount('collections', collections.length, MAX_COLLECTIONS);
  for (const [position, one] of collections.entries()) checkCollectionName(`collections[${position}]`, one);
  // A variable that was never set must not make a key for everyone, or for ever.
  if (tenant === '') throw new Refusal('tenant is empty; leave it out for a key that reaches all tenants');
  if (ttlSeconds === 0) throw new Refusal('ttl_seconds is 0; leave it out for a key that does not expire');
  checkShortText('tenant', tenant ?? '');
  return {
    name,
    role,
    collections: [...new Set(collections)].sort(),
    tenant: tenant ?? '',
    expiresAtMs: ttlSeconds === undefined ? 0 : nowMs + 1000 * ttlSeconds,
  };
}
