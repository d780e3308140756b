/** Digests that tell a retry from another request under the same request_id. */
import { createHash } from 'node:crypto';
import { bytesOf, decodeStruct, encodeStruct, NO_BYTES } from '@nearcast/proto';
import type { PointWrite } from '@nearcast/proto/internal';
import type { Steps } from '../calls/pacer';
import type { WriteKind } from './parse-writes';

const FINGERPRINT_BYTES = 16;

/** Payloads are put in one order first, because a protobuf library may write a map differently each time. */
export function* pointsFingerprint(kind: WriteKind, points: readonly PointWrite[]): Steps<Uint8Array> {
  const hash = createHash('sha256').update(kind);
  for (const { id, vector, payload, ifVersion } of points) {
    const sorted = payload === undefined ? NO_BYTES : encodeStruct(decodeStruct(payload));
    hash.update(JSON.stringify([id, ifVersion, vector.length, sorted.length]));
    hash.update(bytesOf(vector)).update(sorted);
    yield;
  }
  return hash.digest().subarray(0, FINGERPRINT_BYTES);
}

/** No ids means all points. */
export function deleteFingerprint(ids: readonly string[]): Uint8Array {
  return createHash('sha256')
    .update('delete')
    .update(JSON.stringify(ids))
    .digest()
    .subarray(0, FINGERPRINT_BYTES);
}
