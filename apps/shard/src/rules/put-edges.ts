import { slotOf } from '@nearcast/placement';
import { birthOf, edgeBytes } from '@nearcast/platform';
import type { Edge, EdgeName, EdgeWrite } from '@nearcast/proto/internal';
import { textOfName } from '../state/edge-table';
import { SPREAD } from '../state/layout';
import { readStage } from '../state/stage';
import { noteEdge } from './consign';
import type { PartWriter } from './part-writer';
import { refusal } from './refusals';
import type { Result } from './shares';
import { TenantWriter } from './tenant-writer';

/** Adds edges as if one after another, but writes none if any is refused. */
export async function addEdges(writer: PartWriter, writes: readonly EdgeWrite[]): Promise<Result> {
  const edges = await withBirths(writer, writes);
  const nth = edges.findIndex(({ fromBirth, toBirth }) => fromBirth === 0 || toBirth === 0);
  if (nth >= 0)
    return {
      case: 'refused',
      value: refusal(edges[nth]!.fromBirth === 0 ? 'no_source' : 'no_target', { nth }),
    };
  const latest = await lastOfEach(writer, edges);
  if (writer instanceof TenantWriter) {
    let bytes = 0;
    await forEachEdge(writer, latest, (before, edge) => {
      bytes += edgeBytes(edge) - (before ? edgeBytes(before) : 0);
    });
    const refused = await writer.refusalToGrow({ points: 0, bytes });
    if (refused !== undefined) return { case: 'refused', value: refused };
  }
  const late: Edge[] = [];
  await forEachEdge(writer, latest, (before, edge) => {
    if (before?.fromBirth === edge.fromBirth && before.toBirth > edge.toBirth) late.push(edge);
    else writeEdge(writer, before, edge);
  });
  // Such an edge ended with its target while it was on its way, and must not replace the one to that point's successor.
  if (late.length > 0 && (await mayBirthsHaveFallen(writer)))
    await forEachEdge(writer, late, (before, edge) => writeEdge(writer, before, edge));
  return { case: 'done', value: { versions: [], deleted: 0 } };
}

/** A restore can lower a birth. The rows that name the higher one are gone once its mark is. */
async function mayBirthsHaveFallen({ batch, part }: PartWriter): Promise<boolean> {
  const { transaction, layout } = batch;
  const { staged, collection } = await readStage(transaction, layout);
  if (staged !== undefined && collection === part.collection) return true;
  return (await transaction.get(layout.loose.key(part.collection, part.part))) !== undefined;
}

/** Returns how many of them still had both their ends. */
export async function removeEdges(writer: PartWriter, writes: readonly EdgeWrite[]): Promise<number> {
  let removed = 0;
  await forEachEdge(writer, await lastOfEach(writer, await withBirths(writer, writes)), (before, edge) => {
    if (before === undefined) return;
    writeEdge(writer, before, undefined);
    if (hasSameEnds(before, edge)) removed++;
  });
  return removed;
}

export function hasSameEnds(a: Edge, b: Edge): boolean {
  return a.fromBirth === b.fromBirth && a.toBirth === b.toBirth;
}

/** Changes an edge that reads can see, and tells a slot move of it. */
export function writeEdge(writer: PartWriter, before: Edge | undefined, after: Edge | undefined): void {
  writer.storeEdge(before, after);
  noteEdge(writer.batch, writer.spec, writer.part, (after ?? before)!, after && edgeBytes(after));
}

/** Visits distinct names in order, each with the edge that is stored under it. */
export async function forEachEdge<Name extends EdgeName>(
  writer: PartWriter,
  names: readonly Name[],
  visit: (stored: Edge | undefined, name: Name) => void,
): Promise<void> {
  const { pace } = writer.batch;
  if (writer.totals.edges === undefined) return pace.forEach(names, (name) => visit(undefined, name));
  let nth = 0;
  for await (const piece of writer.edges.read(names))
    await pace.forEach(piece, (edge) => visit(edge, names[nth++]!));
}

export async function lastOfEach<Name extends EdgeName>(
  writer: PartWriter,
  names: readonly Name[],
): Promise<Name[]> {
  const latest = new Map<string, Name>();
  await writer.batch.pace.forEach(names, (name) => latest.set(textOfName(name), name));
  return [...latest.values()];
}

/** The birth of each of these points that exists. */
async function birthsOf(writer: PartWriter, ids: Iterable<string>): Promise<Map<string, number>> {
  const distinct = [...new Set(ids)];
  const births = new Map<string, number>();
  await writer.batch.pace.forEach(await writer.priors(distinct), (prior, nth) => {
    if (writer.live(prior)) births.set(distinct[nth]!, birthOf(prior!));
  });
  return births;
}

/** The birth of an end that does not exist is 0. */
async function withBirths(writer: PartWriter, writes: readonly EdgeWrite[]): Promise<Edge[]> {
  const { batch, spec, part } = writer;
  const local = new Set<string>();
  await batch.pace.forEach(writes, ({ from, to }) => {
    local.add(from);
    if (part.tenant !== SPREAD || batch.slots.owned.has(slotOf(spec.name, to))) local.add(to);
  });
  const births = await birthsOf(writer, local);
  return writes.map(({ from, label, to, toBirth, properties }) => ({
    from,
    label,
    to,
    fromBirth: births.get(from) ?? 0,
    toBirth: local.has(to) ? (births.get(to) ?? 0) : toBirth,
    properties,
  }));
}
