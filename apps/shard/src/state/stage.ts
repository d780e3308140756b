import { StageRecord } from '@nearcast/proto/internal';
import type { Reader } from '@nearcast/store';
import type { Layout } from './layout';

export const NO_STAGE: StageRecord = { restore: 0, collection: 0, mergedThrough: '', refused: false };

/** What the last restore of a tenant has staged. */
export async function readStage(reader: Reader, layout: Layout): Promise<StageRecord> {
  const row = await reader.get(layout.stage);
  return row === undefined ? NO_STAGE : StageRecord.decode(row);
}
