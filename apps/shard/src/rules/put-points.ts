import { birthOf, LIMITS } from '@nearcast/platform';
import { bytesOf } from '@nearcast/proto';
import type {
  Placement,
  PointWrite,
  SparseVector,
  StoredPoint,
  WriteRefusal,
} from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';
import { patchPayload } from './merge-patch';
import type { PartWriter, Rewrite } from './part-writer';
import { refusal } from './refusals';
import type { Result } from './shares';
import { TenantWriter } from './tenant-writer';

export interface Put {
  mode: 'upsert' | 'update';
  points: readonly PointWrite[];
  /** The placements of the `nth` of the points that have a vector. */
  place(nth: number): Placement[];
}

/** Upserts or updates points as if one after another, but writes none if any is refused. */
export async function putPoints(writer: PartWriter, put: Put): Promise<Result> {
  const { head, pace } = writer.batch;
  const { mode, points } = put;
  const { dimension, defaultTtlSeconds } = writer.spec.settings;
  const expiryAfter = (ttlSeconds: number): number =>
    ttlSeconds === 0 ? 0 : head.timeMs + 1000 * ttlSeconds;

  // An update rewrites whole points however small its patches are, and they must all fit in memory.
  let heldBytes = 0;
  const canHold = (id: string, point: StoredPoint): boolean =>
    (heldBytes += writer.sizeOf(id, point)) <= LIMITS.updatedBytes;
  const stored: (StoredPoint | undefined)[] = [];
  const ids = points.map((point) => point.id);
  const priors = await writer.priors(ids, (i, point) => {
    if (mode === 'update' && canHold(ids[i]!, point)) stored[i] = point;
  });

  const refusals = heldBytes > LIMITS.updatedBytes ? [refusal('large_update')] : [];
  const rewrites = new Map<string, Rewrite>();
  const versions: number[] = [];
  const growth = { points: 0, bytes: 0 };
  let vectorCount = 0;

  const rewrite = (point: PointWrite, nth: number): WriteRefusal | undefined => {
    const { id, ttlSeconds, ifVersion } = point;
    const earlier = rewrites.get(id);
    const prior = writer.live(priors[nth]);
    const found = (earlier?.after ?? prior)?.version ?? 0;
    if (ifVersion !== undefined && ifVersion !== found) return refusal('other_version', { nth, found });
    if (mode === 'update' && found === 0) return refusal('no_such_point', { nth });

    const base = mode === 'update' ? (earlier?.after ?? stored[nth]) : undefined;
    const keepsVector = base !== undefined && point.vector.length === 0 && dimension > 0;
    const after: StoredPoint = {
      version: head.lastVersion + nth + 1,
      birth: prior && birthOf(prior),
      payload: base ? patched(base.payload, point.payload) : point.payload,
      vectorChecksum: keepsVector ? base.vectorChecksum : crc32(bytesOf(point.vector)),
      placements: keepsVector ? base.placements : put.place(vectorCount++),
      sparse: mergeSparse(base?.sparse ?? [], point.sparse),
      expiresAtMs:
        ttlSeconds === undefined
          ? (base?.expiresAtMs ?? expiryAfter(defaultTtlSeconds))
          : expiryAfter(ttlSeconds),
    };
    // Patches of one id build on each other, so each repeat is work that the stored point did not show.
    if (base && earlier && !canHold(id, after)) return refusal('large_update');
    const excess = base && excessOf(after, nth);
    if (excess !== undefined) return excess;

    growth.points += Number(found === 0);
    growth.bytes +=
      writer.sizeOf(id, after) - (earlier ? writer.sizeOf(id, earlier.after!) : (prior?.bytes ?? 0));
    versions.push(after.version);
    rewrites.set(id, {
      id,
      before: priors[nth],
      after,
      vector: keepsVector ? earlier?.vector : point.vector,
    });
    return undefined;
  };
  await pace.forEach(points, (point, nth) => {
    const refused = refusals.length === 0 ? rewrite(point, nth) : undefined;
    if (refused !== undefined) refusals.push(refused);
  });
  const refused =
    refusals[0] ?? (writer instanceof TenantWriter ? await writer.refusalToGrow(growth) : undefined);
  if (refused !== undefined) return { case: 'refused', value: refused };

  head.lastVersion += points.length;
  await pace.forEach(rewrites.values(), (one) => writer.write(one));
  return { case: 'done', value: { versions, deleted: 0 } };
}

function patched(payload: Uint8Array | undefined, patch: Uint8Array | undefined): Uint8Array | undefined {
  return patch === undefined ? payload : patchPayload(payload, patch);
}

/** Changes replace the vectors of the same names, and an empty one removes its name. */
function mergeSparse(present: SparseVector[], changes: readonly SparseVector[]): SparseVector[] {
  if (changes.length === 0) return present;
  const byName = new Map([...present, ...changes].map((vector) => [vector.name, vector]));
  return [...byName.values()]
    .filter((vector) => vector.indices.length > 0)
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** What an update adds to a point can pass a limit that neither reaches alone. */
function excessOf({ payload, sparse }: StoredPoint, nth: number): WriteRefusal | undefined {
  const found = payload?.length ?? 0;
  if (found > LIMITS.payloadBytes) return refusal('large_payload', { nth, found });
  return sparse.length > LIMITS.sparseVectors
    ? refusal('many_sparse', { nth, found: sparse.length })
    : undefined;
}
