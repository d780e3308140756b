import { bytesOf } from '@nearcast/proto';
import type { DeliverRequest, Point, StoredPoint } from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';
import { runsOf } from '../outbox/runs';
import { AGAIN, type Batch, DONE, type Outcome, sequenceOf, withMark } from './batch';
import type { Prior } from './part-writer';
import { GuestWriter } from './spread-writer';

/** Two deliveries of one point differ in their expiries by as much as in their delays. */
const REPEAT_SLACK_MS = 30_000;

/** Applies the rows from another shard's outbox that come after the last one applied. */
export async function applyDeliver(batch: Batch, { source, rows }: DeliverRequest): Promise<Outcome> {
  const { head } = batch;
  const applied = sequenceOf(head.received, source);
  const fresh = rows.filter((row) => row.sequence > applied);
  if (fresh.length === 0) return DONE;
  // A collection's id is the revision that created it: beyond ours it is still to come, not dropped.
  if (fresh.some((row) => row.collection > head.catalogRevision)) return AGAIN;

  for (const run of runsOf(fresh)) {
    const spec = batch.specs.get(run[0]!.collection);
    if (spec === undefined) continue;
    const writer = new GuestWriter(batch, spec);
    const points = [...new Map(run.map(({ point }) => [point.id, point])).values()];
    const priors = await writer.priors(points.map((point) => point.id));
    await batch.pace.forEach(points, (point, i) => {
      const { id, version, vector } = point;
      const before = priors[i];
      const after = version === 0 ? undefined : copyOf(point, head.timeMs);
      const isRepeat = before && after ? isSameCopy(writer, id, before, after) : before === after;
      if (!isRepeat) writer.write({ id, before, after, vector });
    });
    writer.close();
  }
  head.received = withMark(head.received, { shard: source, sequence: fresh.at(-1)!.sequence });
  return DONE;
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
