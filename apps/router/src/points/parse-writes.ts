import type { DeleteRequest, PointInput } from '@nearcast/proto';
import type { CollectionSpec, PointWrite } from '@nearcast/proto/internal';
import type { Steps } from '../calls/pacer';
import { checkCount, checkId, checkIds, checkPayload, checkVector } from '../validation/fields';
import { placed, Refusal } from '../validation/refusal';

export type WriteKind = 'upsert' | 'update';

export function* parsePoints(
  kind: WriteKind,
  points: readonly PointInput[],
  collection: CollectionSpec,
): Steps<PointWrite[]> {
  checkCount('points', points.length);
  const writes: PointWrite[] = [];
  for (const { id, vector, payload, ifVersion } of points) {
    const position = writes.length;
    try {
      checkId(id);
      if (kind === 'upsert' || vector.length > 0) checkVector(vector, collection);
      else if (payload === undefined) throw new Refusal('an update needs a vector, a payload or both');
      if (payload !== undefined) checkPayload(payload);
    } catch (error) {
      throw placed(error, 'points', position, id);
    }
    writes.push({ id, vector, payload, ifVersion, position, sparse: [] });
    yield;
  }
  return writes;
}

/** Over gRPC an empty list is the same as none, so neither can be read as "all". */
export function checkSelector({ ids, all }: DeleteRequest): void {
  if (all === ids.length > 0) {
    throw new Refusal(
      all
        ? 'ids and all are both set, but a delete takes exactly one; nothing was deleted'
        : 'a delete needs at least one entry in ids, or all set to true; nothing was deleted',
    );
  }
  checkIds(ids);
}
