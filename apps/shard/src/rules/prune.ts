/** Removes the rows of edges that have lost an end. No read has shown them since. */
import { slotOf } from '@nearcast/placement';
import type { CollectionSpec, Edge, PruneCommand } from '@nearcast/proto/internal';
import { decodeKey } from '@nearcast/store';
import { runsOf } from '../outbox/runs';
import { BY_SOURCE, BY_TARGET } from '../state/edge-table';
import { type Part, RECORDS, SPREAD } from '../state/layout';
import { readStage } from '../state/stage';
import { AGAIN, type Batch, DONE, type Outcome, type Passing } from './batch';
import type { PartWriter } from './part-writer';
import { forEachEdge, hasSameEnds, lastOfEach, writeEdge } from './put-edges';
import { SpreadWriter } from './spread-writer';
import { TenantWriter } from './tenant-writer';

/** Part of the log's meaning. What one entry leaves beyond these, the leader finds afterwards. */
const AN_ENTRY = { points: 1024, bytes: 16 << 20 };
/** What an edge counts for beside its properties. */
const EDGE_BYTES = 1024;
const EDGES_A_SIDE = 256;
/** Properties may be 64 KiB, so the scans that run side by side are short. */
const AT_ONCE = { points: 16, edgesASide: 16 };

/** The rows that have a point as their source, or as their target. */
interface Side extends Passing {
  kind: string;
}

/** Ends an entry that has deleted points, by removing the edges that this shard has of them. */
export async function unlinkPassed(batch: Batch): Promise<void> {
  const passings = batch.passings.splice(0);
  const room = { bytes: passings.length > AN_ENTRY.points ? 0 : AN_ENTRY.bytes };
  for (const run of runsOf(passings, ({ part }) => `${part.collection} ${part.part}`)) {
    const { part } = run[0]!;
    const writer = await writerOf(batch, batch.specs.get(part.collection)!, part);
    if (writer === undefined) continue;
    const isAll = await unlink(writer, run, room);
    if (!isAll && writer.totals.edges !== undefined) batch.markLoose(part);
    writer.close();
  }
}

/** Returns whether it has removed all the edges of the points. */
async function unlink(writer: PartWriter, points: Passing[], room: { bytes: number }): Promise<boolean> {
  /** Returns the sides that may have more. */
  const clear = async (sides: Side[], rows: number): Promise<Side[]> => {
    const found = await Promise.all(sides.map((side) => edgesAt(writer, side, rows)));
    room.bytes -= EDGE_BYTES * found.flat().length;
    const ended = sides.flatMap(({ kind, birth }, nth) =>
      found[nth]!.filter((edge) => (kind === BY_SOURCE ? edge.fromBirth : edge.toBirth) === birth),
    );
    room.bytes -= await removeUnchanged(writer, await lastOfEach(writer, ended));
    return sides.filter((_, nth) => found[nth]!.length === rows);
  };
  let isAll = true;
  while (points.length > 0 && writer.totals.edges !== undefined) {
    if (room.bytes <= 0) return false;
    const sides = points
      .splice(0, AT_ONCE.points)
      .flatMap((point) => [BY_SOURCE, BY_TARGET].map((kind) => ({ ...point, kind })));
    for (const side of await clear(sides, AT_ONCE.edgesASide)) {
      if (room.bytes <= 0) return false;
      if ((await clear([side], EDGES_A_SIDE - AT_ONCE.edgesASide)).length > 0) isAll = false;
    }
  }
  return isAll;
}

export async function applyPrune(batch: Batch, command: PruneCommand): Promise<Outcome> {
  const { layout, transaction } = batch;
  const { collection, part, edges, clearsThrough = -1 } = command;
  const spec = batch.specs.get(collection);
  if (spec !== undefined && edges.length > 0) {
    if ((await readStage(transaction, layout)).restore !== command.restore) return AGAIN;
    const tenant = part === RECORDS ? SPREAD : (await transaction.get(layout.owner(command)))?.toString();
    // The sweep removes the owner's row of a dropped part when it likes, but no tenant has that part any more.
    const writer =
      tenant === undefined ? undefined : await writerOf(batch, spec, { collection, part, tenant });
    if (writer !== undefined) {
      await removeUnchanged(writer, edges);
      writer.close();
    }
  }
  const key = layout.loose.key(collection, part);
  const mark = await transaction.get(key);
  if (mark !== undefined && (decodeKey(mark)[0] as number) <= clearsThrough) transaction.delete(key);
  return DONE;
}

/** Undefined for a part that its tenant has given up. */
async function writerOf(batch: Batch, spec: CollectionSpec, part: Part): Promise<PartWriter | undefined> {
  if (part.tenant === SPREAD) return new SpreadWriter(batch, spec);
  return (await batch.tenant(part)).part === part.part
    ? TenantWriter.open(batch, spec, part.tenant)
    : undefined;
}

async function edgesAt({ edges: table }: PartWriter, { kind, id }: Side, rows: number): Promise<Edge[]> {
  return (await table.reader.scan(table.keys.range(kind, id), { rows })).map((row) => table.decode(row));
}

/**
 * An edge of a slot that is changing hands is left to its new home, which looks at all that it gets.
 * Returns the size of the properties that it has read.
 */
async function removeUnchanged(writer: PartWriter, edges: readonly Edge[]): Promise<number> {
  const { batch, spec, part } = writer;
  let bytes = 0;
  await forEachEdge(writer, edges, (stored, edge) => {
    bytes += stored?.properties?.length ?? 0;
    const isOurs = batch.slots.owned.has(slotOf(spec.name, part.tenant === SPREAD ? edge.from : part.tenant));
    if (isOurs && stored !== undefined && hasSameEnds(stored, edge)) writeEdge(writer, stored, undefined);
  });
  return bytes;
}
