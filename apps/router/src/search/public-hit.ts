import type { Hit as PublicHit } from '@nearcast/proto';
import type { CollectionSpec, Hit } from '@nearcast/proto/internal';
import { bitsOf } from '../validation/vector';

/** `tenant` is the public name. */
export function publicHit(hit: Hit, tenant: string, collection: CollectionSpec): PublicHit {
  const { id, score, distance, payload, vector, version } = hit;
  return { id, tenant, score, distance, payload, vector, version, bits: bitsOf(vector, collection) };
}
