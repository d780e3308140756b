/** Digests that tell a retry from another request under the same request_id. Shards keep them by tenant. */
import { createHash } from 'node:crypto';
import { bytesOf, NO_BYTES } from '@nearcast/proto';
import type { PointWrite } from '@nearcast/proto/internal';
import type { Steps } from '../calls/pacer';
import type { WriteKind } from './parse-writes';
import { sortedStruct } from './sorted-struct';

const FINGERPRINT_BYTES = 16;

export function* pointsFingerprint(kind: WriteKind, points: readonly PointWrite[]): Steps<Uint8Array> {
  const hash = createHash('sha256').update(kind);
  for (const { id, vector, payload, ifVersion, sparse, ttlSeconds } of points) {
    const sorted = yield* sortedStruct(payload);
    const terms = sparse.map(({ name, indices }) => [name, indices]);
    hash.update(JSON.stringify([id, ifVersion, ttlSeconds, vector.length, sorted.length, terms]));
    hash.update(bytesOf(vector)).update(sorted);
    for (const { values } of sparse) hash.update(bytesOf(values));
    yield;
  }
  return hash.digest().subarray(0, FINGERPRINT_BYTES);
}

/**
 * @param fields Plain JSON, which starts with the kind of request.
 * @param sortedFilter From `sortedStruct`.
 */
export function fingerprintOf(fields: readonly unknown[], sortedFilter: Uint8Array = NO_BYTES): Buffer {
  return createHash('sha256')
    .update(JSON.stringify(fields))
    .update(sortedFilter)
    .digest()
    .subarray(0, FINGERPRINT_BYTES);
}
