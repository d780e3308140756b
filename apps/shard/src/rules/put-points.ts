import { LIMITS, Status } from '@nearcast/platform';
import { bytesOf } from '@nearcast/proto';
import type { Placement, PointWrite, Refusal, RequestRecord, StoredPoint } from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';
import type { Batch } from './batch';
import { patchPayload } from './merge-patch';
import { forEachPaced } from './pace';
import type { RecordWriter, Rewrite } from './record-writer';

export interface Put {
  mode: 'upsert' | 'update';
  points: readonly PointWrite[];
  /** The placements of the `nth` of the points that have a vector. */
  place(nth: number): Placement[];
}

/** Upserts or updates points as if one after another, but writes none if any is refused. */
export async function putPoints(
  batch: Batch,
  writer: RecordWriter,
  put: Put,
): Promise<RequestRecord['outcome']> {
  const { mode, points } = put;
  const stored = await writer.table.stored(points.map((point) => point.id));
  const rewrites = new Map<string, Rewrite>();
  const versions: number[] = [];
  const refusals: Refusal[] = [];
  let vectorCount = 0;

  await forEachPaced(points, (point, i) => {
    if (refusals.length > 0) return;
    const earlier = rewrites.get(point.id);
    const present = earlier ? earlier.after : stored[i];
    const payload = mode === 'upsert' ? point.payload : patched(present, point);
    const refusal = refusalOf(mode, point, present, payload);
    if (refusal !== undefined) {
      refusals.push(refusal);
      return;
    }
    const vector = point.vector.length > 0 ? point.vector : undefined;
    const after: StoredPoint = {
      version: batch.head.lastVersion + i + 1,
      payload,
      vectorChecksum: vector ? crc32(bytesOf(vector)) : present!.vectorChecksum,
      placements: vector ? put.place(vectorCount++) : present!.placements,
    };
    versions.push(after.version);
    rewrites.set(point.id, { id: point.id, before: stored[i], after, vector: vector ?? earlier?.vector });
  });
  if (refusals[0] !== undefined) return { case: 'refused', value: refusals[0] };

  batch.head.lastVersion += points.length;
  await forEachPaced(rewrites.values(), (rewrite) => writer.write(rewrite));
  return { case: 'done', value: { versions, deleted: 0 } };
}

function patched(present: StoredPoint | undefined, point: PointWrite): Uint8Array | undefined {
  return point.payload === undefined ? present?.payload : patchPayload(present?.payload, point.payload);
}

function refusalOf(
  mode: Put['mode'],
  point: PointWrite,
  present: StoredPoint | undefined,
  payload: Uint8Array | undefined,
): Refusal | undefined {
  const refuse = (code: Status, problem: string): Refusal => ({
    code,
    message: `points[${point.position}] (${JSON.stringify(point.id)}): ${problem}`,
  });
  if (point.ifVersion !== undefined && point.ifVersion !== (present?.version ?? 0)) {
    const found = present === undefined ? 'does not exist' : `has version ${present.version}`;
    return refuse(Status.ABORTED, `if_version is ${point.ifVersion}, but the point ${found}`);
  }
  if (mode === 'update' && present === undefined) {
    return refuse(Status.NOT_FOUND, 'the point does not exist; use Upsert to create it');
  }
  if (payload !== undefined && payload.length > LIMITS.payloadBytes) {
    const problem = `the patched payload would have ${payload.length} bytes, but the limit is ${LIMITS.payloadBytes}`;
    return refuse(Status.INVALID_ARGUMENT, problem);
  }
  return undefined;
}
