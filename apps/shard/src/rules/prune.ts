/** Removes the rows of edges that have lost an end. No read has shown them since. */
import { slotOf } from '@nearcast/placement';
import type { CollectionSpec, Edge, PruneCommand } from '@nearcast/proto/internal';
import { decodeKey } from '@nearcast/store';
import { runsOf } from '../outbox/runs';
import { BY_SOURCE, BY_TARGET } from '../state/edge-table';
import { type Part, RECORDS, SPREAD } from '../state/layout';
import { AGAIN, type Batch, DONE, type Outcome, type Passing } from './batch';
import type { PartWriter } from './part-writer';
import { forEachEdge, hasSameEnds, lastOfEach, writeEdge } from './put-edges';
import { readStage } from './restore';
import { SpreadWriter } from './spread-writer';
import { TenantWriter } from './tenant-writer';

/** Part of the log's meaning. What one entry leaves beyond these, the leader finds afterwards. */
const AN_ENTRY = { points: 1024, edges: 16_384 };
const EDGES_A_SIDE = 256;
const POINTS_AT_ONCE = 16;

/** Ends an entry that has deleted points, by removing the edges that this shard has of them. */
export async function unlinkPassed(batch: Batch): Promise<void> {
  const passings = batch.passings.splice(0);
  let room = passings.length > AN_ENTRY.points ? 0 : AN_ENTRY.edges;
  for (const run of runsOf(passings, ({ part }) => `${part.collection} ${part.part}`)) {
    const { part } = run[0]!;
    const writer = await writerOf(batch, batch.specs.get(part.collection)!, part);
    if (writer === undefined) continue;
    let isAll = true;
    while (run.length > 0 && room > 0 && writer.totals.edges !== undefined) {
      const sides = run.splice(0, POINTS_AT_ONCE).flatMap((passing) => sidesOf(writer, passing));
      const found = await Promise.all(sides);
      isAll &&= found.every((side) => side.isAll);
      const edges = await lastOfEach(
        writer,
        found.flatMap((side) => side.edges),
      );
      await removeUnchanged(writer, edges);
      room -= edges.length;
    }
    if (writer.totals.edges !== undefined && !(isAll && run.length === 0)) batch.markLoose(part);
    writer.close();
  }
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

function sidesOf(
  { edges: table }: PartWriter,
  { id, birth }: Passing,
): Promise<{ edges: Edge[]; isAll: boolean }>[] {
  return [BY_SOURCE, BY_TARGET].map(async (kind) => {
    const rows = await table.reader.scan(table.keys.range(kind, id), { rows: EDGES_A_SIDE });
    const edges = rows.map((row) => table.decode(row));
    return {
      edges: edges.filter((edge) => (kind === BY_SOURCE ? edge.fromBirth : edge.toBirth) === birth),
      isAll: rows.length < EDGES_A_SIDE,
    };
  });
}

/** An edge of a slot that is changing hands is left to its new home, which looks at all that it gets. */
function removeUnchanged(writer: PartWriter, edges: readonly Edge[]): Promise<void> {
  const { batch, spec, part } = writer;
  return forEachEdge(writer, edges, (stored, edge) => {
    const isOurs = batch.slots.owned.has(slotOf(spec.name, part.tenant === SPREAD ? edge.from : part.tenant));
    if (isOurs && stored !== undefined && hasSameEnds(stored, edge)) writeEdge(writer, stored, undefined);
  });
}
