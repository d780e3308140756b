import { type DeleteRequest, NO_FLOATS, type PointInput } from '@nearcast/proto';
import type { CollectionSpec, PointWrite } from '@nearcast/proto/internal';
import type { Steps } from '../calls/pacer';
import type { Unembedded } from '../embedding/embedders';
import { textToEmbed } from '../embedding/point-text';
import { checkCount, checkId, checkIds, checkPayload } from '../validation/fields';
import { parseFilter } from '../validation/filter';
import { checkNodeLabels } from '../validation/labels';
import { placed, Refusal } from '../validation/refusal';
import { parseSparse } from '../validation/sparse';
import { checkUnpackedSize, hasVector, parseVector } from '../validation/vector';

export type WriteKind = 'upsert' | 'update';

/** The writes that are targets in `unembedded` still lack their vectors. */
export function* parsePoints(
  kind: WriteKind,
  points: readonly PointInput[],
  collection: CollectionSpec,
): Steps<{ writes: PointWrite[]; unembedded: Unembedded[] }> {
  checkCount('points', points.length);
  checkUnpackedSize('points', points.filter(hasVector).length, collection);
  const writes: PointWrite[] = [];
  const unembedded: Unembedded[] = [];
  const { embedder } = collection.settings;
  for (const point of points) {
    try {
      const write = parsePoint(kind, point, writes.length, collection);
      const text =
        embedder && !hasVector(point) ? textToEmbed(kind, point.payload, embedder.path) : undefined;
      if (text !== undefined) unembedded.push({ source: point, text, target: write });
      writes.push(write);
    } catch (error) {
      throw placed(error, 'points', writes.length, point.id);
    }
    yield;
  }
  return { writes, unembedded };
}

function parsePoint(
  kind: WriteKind,
  point: PointInput,
  position: number,
  collection: CollectionSpec,
): PointWrite {
  const { id, payload, ifVersion, ttlSeconds } = point;
  checkId(id);
  const needsVector = kind === 'upsert' && collection.settings.embedder === undefined;
  const vector = needsVector || hasVector(point) ? parseVector(point, collection) : NO_FLOATS;
  if (payload !== undefined) {
    checkPayload(payload);
    checkNodeLabels(payload, collection);
  }
  let sparse = parseSparse(point.sparse);
  if (kind === 'upsert') sparse = sparse.filter(({ indices }) => indices.length > 0);
  else if (vector.length + sparse.length === 0 && payload === undefined && ttlSeconds === undefined) {
    throw new Refusal('an update needs at least one of vector, payload, sparse and ttl_seconds');
  }
  return { id, vector, payload, ifVersion, position, sparse, ttlSeconds };
}

/** Over gRPC an empty list is the same as none, so neither can be read as "all". */
export function checkSelector({ ids, filter, all }: DeleteRequest): void {
  const given = Object.entries({ ids: ids.length > 0, filter: filter !== undefined, all }).flatMap(
    ([name, isSet]) => (isSet ? [name] : []),
  );
  if (given.length !== 1) {
    throw new Refusal(
      given.length > 1
        ? `${given.join(' and ')} are set, but a delete takes exactly one; nothing was deleted`
        : 'a delete needs at least one entry in ids, a filter, or all set to true; nothing was deleted',
    );
  }
  checkIds(ids);
}

/** A filter that a program built from an empty list of conditions must not delete everything. */
export function* parseDeleteFilter(bytes: Uint8Array, collection: CollectionSpec): Steps<Uint8Array> {
  const filter = yield* parseFilter(bytes, collection);
  if (filter !== undefined) return filter;
  throw new Refusal(
    'filter is empty, or empty in effect, and would match every point; nothing was deleted. ' +
      'To delete every point, set all to true',
  );
}
