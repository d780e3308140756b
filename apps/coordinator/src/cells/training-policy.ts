import type { CollectionRecord } from '@nearcast/proto/internal';

/** The totals of a collection's spread tenant over all shards. */
export interface Size {
  points: number;
  /** Vectors written or deleted, ever. */
  changes: number;
}

export type Need = 'none' | 'drift-check' | 'training' | 'overdue-training';

/** Cells are trained again when the collection has grown this many times. */
const GROWTH = 2;
/** Training waits for a pause in the writes, but not once it has been outgrown this many times over. */
const OVERGROWTH = 4;
/** The share of the points that must have changed before a sample is tested for drift. */
const DRIFT_CHECK_TURNOVER = 0.25;
/** The share of the points that must have changed before OptimizeCollection trains again. */
const OPTIMIZE_TURNOVER = 0.1;

/** What a collection at rest needs unasked. `checkedChanges` is its `changes` at the last drift check. */
export function needOf(
  record: CollectionRecord,
  size: Size,
  leastPoints: number,
  checkedChanges: number,
): Need {
  if (size.points < leastPoints) return 'none';
  const dueAt = Math.max(leastPoints, GROWTH * record.trainedPoints);
  if (size.points >= dueAt) return size.points >= OVERGROWTH * dueAt ? 'overdue-training' : 'training';
  const changed = size.changes - Math.max(record.trainedChanges, checkedChanges);
  return changed >= DRIFT_CHECK_TURNOVER * record.trainedPoints ? 'drift-check' : 'none';
}

/** Whether OptimizeCollection should train. */
export function isOutdated(record: CollectionRecord, size: Size, leastPoints: number): boolean {
  return (
    size.points >= leastPoints &&
    size.changes - record.trainedChanges > OPTIMIZE_TURNOVER * record.trainedPoints
  );
}
