import { StageRecord } from '@nearcast/proto/internal';
import { NO_STAGE } from '../state/stage';
import { type Batch, DONE, type Outcome } from './batch';
import { dropStaged } from './staging';

/** The row stays, without any name, so that a late order of this restore does nothing. */
export function closeStage(batch: Batch, last: StageRecord, restore: number): Outcome {
  if (last.staged !== undefined && batch.specs.has(last.collection)) {
    dropStaged(batch, last.collection, last.staged);
  }
  putStage(batch, { ...NO_STAGE, restore, refused: last.restore === restore && last.refused });
  return DONE;
}

export function putStage({ layout, transaction }: Batch, record: StageRecord): void {
  transaction.put(layout.stage, StageRecord.encode(record));
}
