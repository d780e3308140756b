/** What a restore has a shard do. Any order may be logged again, also by a coordinator that no longer leads. */
import { isTrailId, Status } from '@nearcast/platform';
import { bytesOf } from '@nearcast/proto';
import {
  type Assignment,
  type CollectionSpec,
  type ObeyRequest,
  type RestoreCommand,
  type StageRecord,
  type StoredPoint,
  type TenantPiece,
} from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';
import { SPREAD } from '../state/layout';
import { NO_STAGE, readStage } from '../state/stage';
import { hasRow } from '../state/tenants';
import { AGAIN, type Batch, DONE, type Outcome } from './batch';
import { mergeEdgePage, mergePointPage } from './merge';
import type { PartWriter } from './part-writer';
import { HOME_EPOCH, type Place, placementOf, placingEpochs } from './placements';
import { forEachEdge, lastOfEach } from './put-edges';
import { closeStage, putStage } from './restore-stage';
import { SpreadWriter } from './spread-writer';
import { adoptStaged, dropStaged, StagedWriter } from './staging';
import { TenantWriter } from './tenant-writer';

export async function applyRestore(batch: Batch, command: RestoreCommand): Promise<Outcome> {
  const { request, assignments, page, edgePage } = command;
  const { order, target, restore } = request;
  if (order?.case === 'reserveVersions') {
    batch.head.lastVersion = Math.max(batch.head.lastVersion, order.value);
    return DONE;
  }
  const last = await readStage(batch.transaction, batch.layout);
  if (last.restore > restore) return DONE;
  if (order?.case === 'abandon') return closeStage(batch, last, restore);

  const spec = batch.specs.get(target.collection);
  if (spec === undefined) return AGAIN;
  const place = placerOf(batch, spec, assignments);
  switch (order?.case) {
    case 'fill':
      return fill(batch, spec, order.value.pieces, place);
    case 'stage':
      return stage(batch, spec, last.restore === restore ? last : undefined, restore, order.value.pieces);
    case 'adopt':
      return last.restore < restore ? NOT_STAGED : adopt(batch, spec, last, request, order.value.overwrite);
    case 'merge':
      if (last.restore < restore) return NOT_STAGED;
      if (last.staged === undefined) return DONE;
      return edgePage
        ? mergeEdgePage(batch, spec, last, edgePage, order.value.overwrite)
        : mergePointPage(batch, spec, last, { page: page!, place, ...order.value });
    case undefined:
      throw new Error(
        'the log holds an order of a restore that this version does not know; upgrade the node',
      );
  }
}

/** Going on would delete the tenant, and put nothing in its place. */
const NOT_STAGED: Outcome = {
  case: 'refused',
  value: { code: Status.INTERNAL, message: 'the restore has staged nothing on this shard' },
};

/** Undefined if the leader has left out an epoch, because it began after the command was built. */
function placerOf(batch: Batch, spec: CollectionSpec, assignments: readonly Assignment[]): Place | undefined {
  const epochs = placingEpochs(spec);
  const assigned = [HOME_EPOCH, ...assignments.map(({ epoch }) => epoch)];
  if (!epochs.every((epoch) => assigned.includes(epoch))) return undefined;
  return (nth) => epochs.map((epoch) => placementOf(epoch, assignments, nth, batch.shard)!);
}

async function fill(
  batch: Batch,
  spec: CollectionSpec,
  pieces: readonly TenantPiece[],
  place: Place | undefined,
): Promise<Outcome> {
  if (!spec.hidden) return DONE;
  if (place === undefined) return AGAIN;
  const names = pieces.map(({ tenant }) => ({ collection: spec.id, tenant }));
  await batch.base.tenants.prefetch(names.filter(({ tenant }) => tenant !== SPREAD));
  let placed = 0;
  for (const piece of pieces) {
    if (piece.tenant === SPREAD) {
      await putPiece(new SpreadWriter(batch, spec), piece, (nth) => place(placed + nth));
      placed += piece.points.length;
    } else {
      await putPiece(await TenantWriter.open(batch, spec, piece.tenant), piece);
    }
  }
  return DONE;
}

async function stage(
  batch: Batch,
  spec: CollectionSpec,
  begun: StageRecord | undefined,
  restore: number,
  pieces: readonly TenantPiece[],
): Promise<Outcome> {
  if (begun !== undefined && (begun.staged === undefined || begun.mergedThrough !== '' || begun.edgesThrough))
    return DONE;
  const writer = new StagedWriter(batch, spec, begun?.staged);
  for (const piece of pieces) await putPiece(writer, piece);
  putStage(batch, { ...NO_STAGE, restore, collection: spec.id, staged: writer.record });
  return DONE;
}

/** The one place where a backup's points become rows. Only the backup writes here, so a point that exists is right. */
async function putPiece(
  writer: PartWriter,
  { points, edges, quota }: TenantPiece,
  place: Place = () => [],
): Promise<void> {
  const { head, pace } = writer.batch;
  if (writer instanceof TenantWriter || writer instanceof StagedWriter) writer.quota = quota ?? writer.quota;
  const priors = await writer.priors(points.map(({ id }) => id));
  const written = new Set<string>();
  await pace.forEach(points, ({ id, version, birth, payload, vector, sparse, remainingMs }, nth) => {
    if (priors[nth] !== undefined || written.has(id)) return;
    written.add(id);
    head.lastVersion = Math.max(head.lastVersion, version);
    const after: StoredPoint = {
      version,
      birth,
      payload,
      vectorChecksum: crc32(bytesOf(vector)),
      placements: isTrailId(id) ? [] : place(nth),
      sparse,
      expiresAtMs: remainingMs === 0 ? 0 : head.timeMs + remainingMs,
    };
    writer.write({ id, before: undefined, after, vector });
  });
  await forEachEdge(writer, await lastOfEach(writer, edges), (before, edge) =>
    writer.storeEdge(before, edge),
  );
  // Their ends may have expired, or been deleted on another shard just before the cut.
  if (edges.length > 0 && !(writer instanceof StagedWriter)) writer.batch.markLoose(writer.part);
  writer.close();
}

async function adopt(
  batch: Batch,
  spec: CollectionSpec,
  record: StageRecord,
  { target, restore }: ObeyRequest,
  overwrite: boolean,
): Promise<Outcome> {
  const exists: Outcome = {
    case: 'refused',
    value: { code: Status.ALREADY_EXISTS, message: 'the tenant exists' },
  };
  if (record.staged === undefined) return record.refused ? exists : DONE;
  if (!overwrite && hasRow(await batch.tenant(target))) {
    dropStaged(batch, spec.id, record.staged);
    putStage(batch, { ...NO_STAGE, restore, refused: true });
    return exists;
  }
  await adoptStaged(batch, spec, target.tenant, record.staged);
  putStage(batch, { ...NO_STAGE, restore });
  return DONE;
}
