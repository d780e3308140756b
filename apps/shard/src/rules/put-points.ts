import { inMiB, LIMITS, Status } from '@nearcast/platform';
import { bytesOf } from '@nearcast/proto';
import type { Placement, PointWrite, Refusal, RequestRecord, StoredPoint } from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';
import type { Batch } from './batch';
import { patchPayload } from './merge-patch';
import { forEachPaced } from './pace';
import { readPriors } from './priors';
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
  const budget = new UpdateBudget(batch.specs.get(writer.scope.collection)!.settings.dimension);
  const payloads: (Uint8Array | undefined)[] = [];
  const ids = points.map((point) => point.id);
  const priors = await readPriors(writer.table, writer.scope.tenant, ids, (i, payload) => {
    if (mode === 'update' && budget.spend(payload)) payloads[i] = payload;
  });
  if (budget.refusal !== undefined) return { case: 'refused', value: budget.refusal };

  const rewrites = new Map<string, Rewrite>();
  const versions: number[] = [];
  const refusals: Refusal[] = [];
  let vectorCount = 0;

  await forEachPaced(points, (point, i) => {
    if (refusals.length > 0) return;
    const earlier = rewrites.get(point.id);
    const present = earlier ? earlier.after : priors[i];
    const payload =
      mode === 'upsert' ? point.payload : patched(earlier ? earlier.after?.payload : payloads[i], point);
    // Patches of one id build on each other, so each repeat is work that the stored payload did not show.
    if (mode === 'update' && earlier) budget.spend(payload);
    const refusal = budget.refusal ?? refusalOf(mode, point, present, payload);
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
    rewrites.set(point.id, { id: point.id, before: priors[i], after, vector: vector ?? earlier?.vector });
  });
  if (refusals[0] !== undefined) return { case: 'refused', value: refusals[0] };

  batch.head.lastVersion += points.length;
  await forEachPaced(rewrites.values(), (rewrite) => writer.write(rewrite));
  return { case: 'done', value: { versions, deleted: 0 } };
}

/** An update rewrites whole points however small its patches are, and they must all fit in memory. */
class UpdateBudget {
  refusal: Refusal | undefined;
  private bytes = 0;

  constructor(private readonly dimension: number) {}

  /** Counts one point, and returns whether it fits. */
  spend(payload: Uint8Array | undefined): boolean {
    this.bytes += 4 * this.dimension + (payload?.length ?? 0);
    if (this.bytes <= LIMITS.updatedBytes) return true;
    this.refusal ??= {
      code: Status.INVALID_ARGUMENT,
      message: `the points to update hold more than the limit of ${inMiB(LIMITS.updatedBytes)}; update fewer at once`,
    };
    return false;
  }
}

function patched(payload: Uint8Array | undefined, point: PointWrite): Uint8Array | undefined {
  return point.payload === undefined ? payload : patchPayload(payload, point.payload);
}

function refusalOf(
  mode: Put['mode'],
  point: PointWrite,
  present: { version: number } | undefined,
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
