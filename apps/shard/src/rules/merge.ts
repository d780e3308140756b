/** Brings what a restore has staged into the spread tenant, a page at a time: its points, and then its edges. */
import { isTrailId } from '@nearcast/platform';
import type { CollectionSpec, Edge, EdgeMergePage, MergePage, StageRecord } from '@nearcast/proto/internal';
import { BEFORE_EDGES, compareEdges } from '../state/edge-table';
import { isDue } from '../state/expiry';
import { AGAIN, type Batch, type Outcome, STEPPED } from './batch';
import { deletePoints } from './delete-points';
import type { Place } from './placements';
import { forEachEdge } from './put-edges';
import { closeStage, putStage } from './restore-stage';
import { SpreadWriter } from './spread-writer';

/** Each id is passed once, so a client's write behind the cursor is never undone. */
export async function mergePointPage(
  batch: Batch,
  spec: CollectionSpec,
  record: StageRecord,
  { page, place, overwrite }: { page: MergePage; place: Place | undefined; overwrite: boolean },
): Promise<Outcome> {
  if (record.edgesThrough || record.mergedThrough !== page.after || place === undefined) return AGAIN;
  if (page.through === '') {
    putStage(batch, { ...record, edgesThrough: BEFORE_EDGES });
    return STEPPED;
  }

  const writer = new SpreadWriter(batch, spec);
  if (overwrite) await deletePoints(writer, page.others);
  const priors = await writer.priors(page.staged);
  const table = batch.layout.table(batch.transaction, { collection: spec.id, part: record.staged!.part });
  let first = 0;
  for await (const points of table.read(page.staged)) {
    await batch.pace.forEach(points, (point, nth) => {
      const { id, stored, vector } = point!;
      let before = priors[first + nth];
      if (!overwrite && writer.live(before)) return;
      const isGone = isDue(stored.expiresAtMs, batch.head.timeMs);
      const after = isGone ? undefined : { ...stored, placements: isTrailId(id) ? [] : place(first + nth) };
      if (before !== undefined && before.version === after?.version) {
        if (writer.priorOf(id, { ...after, placements: before.placements }).digest === before.digest) return;
        // The writer would take a rewrite that keeps the version for a mere move of the copy.
        writer.write({ id, before, after: undefined });
        before = undefined;
      }
      if (before !== undefined || after !== undefined) writer.write({ id, before, after, vector });
    });
    first += points.length;
  }
  writer.close();
  putStage(batch, { ...record, mergedThrough: page.through });
  return STEPPED;
}

/** Without `overwrite`, the tenant keeps the edges that it has. */
export async function mergeEdgePage(
  batch: Batch,
  spec: CollectionSpec,
  record: StageRecord,
  { after, through, staged, others }: EdgeMergePage,
  overwrite: boolean,
): Promise<Outcome> {
  if (record.edgesThrough === undefined || compareEdges(record.edgesThrough, after) !== 0) return AGAIN;
  const writer = new SpreadWriter(batch, spec);
  if (through === undefined) {
    batch.markLoose(writer.part);
    return closeStage(batch, record, record.restore);
  }
  if (overwrite) await forEachEdge(writer, others, (before) => before && writer.storeEdge(before, undefined));
  const table = batch.layout.edges(batch.transaction, { collection: spec.id, part: record.staged!.part });
  for await (const edges of table.read(staged)) {
    await forEachEdge(writer, edges as Edge[], (before, edge) => {
      if (overwrite || before === undefined) writer.storeEdge(before, edge);
    });
  }
  putStage(batch, { ...record, edgesThrough: through });
  return STEPPED;
}
