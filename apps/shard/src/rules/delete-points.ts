import { isTrailId } from '@nearcast/platform';
import type { DeletionStep } from '@nearcast/proto/internal';
import type { PartWriter, Prior } from './part-writer';

/** Deletes the points that `isChosen`. Returns how many of them had not expired, and were not of the trail. */
export async function deletePoints(
  writer: PartWriter,
  ids: readonly string[],
  isChosen: (before: Prior, nth: number) => boolean = () => true,
): Promise<number> {
  const gone = new Set<string>();
  let deleted = 0;
  await writer.batch.pace.forEach(await writer.priors(ids), (before, nth) => {
    const id = ids[nth]!;
    if (before === undefined || gone.has(id) || !isChosen(before, nth)) return;
    gone.add(id);
    writer.write({ id, before, after: undefined });
    if (writer.live(before) && !isTrailId(id)) deleted++;
  });
  return deleted;
}

/** One step of a deletion whose points the leader chose. It is outdated if one of them has changed since. */
export async function deleteUnchanged(
  writer: PartWriter,
  { ids, versions, last }: DeletionStep,
  isSpared: (id: string) => boolean = () => false,
): Promise<{ deleted: number; isOver: boolean; isOutdated: boolean }> {
  const changed: number[] = [];
  const isUnchanged = (before: Prior, nth: number): boolean => {
    if (isSpared(ids[nth]!)) return false;
    if (before.version === versions[nth] || !writer.live(before)) return true;
    changed.push(nth);
    return false;
  };
  const deleted = await deletePoints(writer, ids, isUnchanged);
  const isOutdated = changed.length > 0;
  return { deleted, isOver: last && !isOutdated, isOutdated };
}
