import { bytesOf } from '@nearcast/proto';
import type { CollectionSpec, DeliverRequest, Delivery, Point, StoredPoint } from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';
import { runsOf, tableOf } from '../outbox/runs';
import { absorbSome, discardSome } from './absorb';
import { stage } from './arrival';
import { AGAIN, type Batch, DONE, type Outcome, sequenceOf, STEPPED, withMark } from './batch';
import type { Prior } from './part-writer';
import { GuestWriter } from './spread-writer';

/** Two deliveries of one point differ in their expiries by as much as in their delays. */
const REPEAT_SLACK_MS = 30_000;

/**
 * Applies the rows from another shard's outbox that come after the last one applied. It stops at a row that takes
 * more than one entry.
 */
export async function applyDeliver(batch: Batch, { source, rows }: DeliverRequest): Promise<Outcome> {
  const { head } = batch;
  const applied = sequenceOf(head.received, source);
  const fresh = rows.filter((row) => row.sequence > applied);
  if (fresh.some((row) => isEarly(batch, row))) return AGAIN;

  const keyOf = (row: Delivery): string =>
    row.parcel === undefined || row.parcel.kind?.case === 'item' ? tableOf(row) : `alone ${row.sequence}`;
  for (const run of runsOf(fresh, keyOf)) {
    if (!(await applyRun(batch, run))) return STEPPED;
    head.received = withMark(head.received, { shard: source, sequence: run.at(-1)!.sequence });
  }
  return DONE;
}

function isEarly({ head, slots }: Batch, { collection, parcel }: Delivery): boolean {
  if (parcel?.kind?.case === 'activation')
    return !slots.isFounded || parcel.kind.value.catalogRevision > head.catalogRevision;
  // A collection's id is the revision that created it: beyond ours it is still to come, not dropped.
  return collection > head.catalogRevision;
}

/** Returns whether it is done with the rows. */
async function applyRun(batch: Batch, run: Delivery[]): Promise<boolean> {
  const { collection, parcel } = run[0]!;
  if (parcel?.kind?.case === 'activation') return absorbSome(batch, parcel, parcel.kind.value);
  if (parcel?.kind?.case === 'closure') return discardSome(batch, parcel.move);
  const spec = batch.specs.get(collection);
  if (spec === undefined) return true;
  const points = run.flatMap((row) => row.point ?? []);
  const parcels = run.flatMap((row) => row.parcel ?? []);
  await (parcel === undefined ? writeCopies(batch, spec, points) : stage(batch, spec, parcels));
  return true;
}

async function writeCopies(batch: Batch, spec: CollectionSpec, sent: Point[]): Promise<void> {
  const writer = new GuestWriter(batch, spec);
  const points = [...new Map(sent.map((point) => [point.id, point])).values()];
  const priors = await writer.priors(points.map((point) => point.id));
  await batch.pace.forEach(points, (point, i) => {
    const { id, version, vector } = point;
    const before = priors[i];
    const after = version === 0 ? undefined : copyOf(point, batch.head.timeMs);
    const isRepeat = before && after ? isSameCopy(writer, id, before, after) : before === after;
    if (!isRepeat) writer.write({ id, before, after, vector });
  });
  writer.close();
}

/** A version does not tell: a restore can bring the same one from another history. */
function isSameCopy(writer: GuestWriter, id: string, before: Prior, after: StoredPoint): boolean {
  const { expiresAtMs } = before;
  if (before.version !== after.version || (expiresAtMs === 0) !== (after.expiresAtMs === 0)) return false;
  if (Math.abs(expiresAtMs - after.expiresAtMs) > REPEAT_SLACK_MS) return false;
  return writer.priorOf(id, { ...after, expiresAtMs }).digest === before.digest;
}

function copyOf({ version, payload, vector, remainingMs }: Point, timeMs: number): StoredPoint {
  const expiresAtMs = remainingMs === 0 ? 0 : timeMs + remainingMs;
  return {
    version,
    payload,
    vectorChecksum: crc32(bytesOf(vector)),
    placements: [],
    sparse: [],
    expiresAtMs,
  };
}
