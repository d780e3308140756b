import type { Clearing, RequestRecord } from '@nearcast/proto/internal';
import { forEachPaced } from './pace';
import { priorOf, readPriors } from './priors';
import type { RecordWriter } from './record-writer';

/** Part of the log's meaning: replicas that cleared different numbers of points for one entry would diverge. */
const POINTS_A_STEP = 256;

export async function deletePoints(
  writer: RecordWriter,
  ids: readonly string[],
): Promise<RequestRecord['outcome']> {
  const distinct = [...new Set(ids)];
  let deleted = 0;
  await forEachPaced(await readPriors(writer.table, writer.scope.tenant, distinct), (before, i) => {
    if (before === undefined) return;
    writer.write({ id: distinct[i]!, before, after: undefined });
    deleted++;
  });
  return { case: 'done', value: { versions: [], deleted } };
}

/** Deletes the next points in order of id, so that one entry is small however large the collection is. */
export async function clearSome(
  writer: RecordWriter,
  progress: Clearing = { after: '', deleted: 0 },
): Promise<RequestRecord['outcome']> {
  const page = await writer.table.page(progress.after, { rows: POINTS_A_STEP });
  for (const { id, stored } of page)
    writer.write({ id, before: priorOf(writer.scope.tenant, id, stored), after: undefined });
  const deleted = progress.deleted + page.length;
  return page.length < POINTS_A_STEP
    ? { case: 'done', value: { versions: [], deleted } }
    : { case: 'clearing', value: { after: page.at(-1)!.id, deleted } };
}
