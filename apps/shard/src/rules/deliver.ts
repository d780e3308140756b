import { bytesOf } from '@nearcast/proto';
import type { DeliverRequest, StoredPoint } from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';
import { runsOf } from '../outbox/runs';
import { toIndexed } from '../state/journal';
import { AGAIN, type Batch, DONE, type Outcome, sequenceOf, withMark } from './batch';
import { readPriors } from './priors';
import { storePoint } from './record-writer';

/** Applies the rows from another shard's outbox that come after the last one applied. */
export async function applyDeliver(batch: Batch, { source, rows }: DeliverRequest): Promise<Outcome> {
  const { head } = batch;
  const applied = sequenceOf(head.received, source);
  const fresh = rows.filter((row) => row.sequence > applied);
  if (fresh.length === 0) return DONE;
  // A collection's id is the revision that created it: beyond ours it is still to come, not dropped.
  if (fresh.some((row) => row.collection > head.catalogRevision)) return AGAIN;

  for (const run of runsOf(fresh)) {
    const scope = run[0]!;
    if (!batch.specs.has(scope.collection)) continue;
    const table = batch.layout.copies(batch.transaction, scope);
    const points = [...new Map(run.map(({ point }) => [point.id, point])).values()];
    const priors = await readPriors(
      table,
      scope.tenant,
      points.map((point) => point.id),
    );
    for (const [i, { id, version, payload, vector }] of points.entries()) {
      const before = priors[i];
      if (version === (before?.version ?? 0)) continue;
      const after: StoredPoint | undefined =
        version === 0
          ? undefined
          : { version, payload, vectorChecksum: crc32(bytesOf(vector)), placements: [] };
      storePoint(batch, scope, table, { id, before, after, vector });
      batch.tally(scope.collection).copies += Number(after !== undefined) - Number(before !== undefined);
      batch.partition(scope).set(after ? toIndexed({ id, stored: after, vector }) : { id, deleted: true });
    }
  }
  head.received = withMark(head.received, { shard: source, sequence: fresh.at(-1)!.sequence });
  return DONE;
}
