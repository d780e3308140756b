import { REQUEST_LIFETIME_MS } from '@nearcast/platform';
import type { TidyCommand } from '@nearcast/proto/internal';
import { decodeKey, type Range } from '@nearcast/store';
import type { View } from '../state/view';
import { AGAIN, type Batch, DONE, type Outcome, sequenceOf, withMark } from './batch';

/** Part of the log's meaning, like every bound on what one entry does. */
const ROWS_A_STEP = 2048;

export function oldRequests({ layout, head }: Pick<View, 'layout' | 'head'>, timeMs: number): Range {
  const endMs = Math.max(head.oldestRequestMs, timeMs - REQUEST_LIFETIME_MS);
  return { gte: layout.requestAges.key(head.oldestRequestMs), lt: layout.requestAges.key(endMs) };
}

export async function applyTidy(batch: Batch, { delivered }: TidyCommand): Promise<Outcome> {
  const { head, layout, transaction } = batch;
  let unfinished = false;

  for (const { shard, sequence } of delivered) {
    const tidied = sequenceOf(head.tidied, shard);
    if (sequence <= tidied) continue;
    // Starting after what is gone spares LevelDB a walk over its tombstones.
    const range = { gte: layout.outbox.key(shard, tidied + 1), lt: layout.outbox.key(shard, sequence + 1) };
    const rows = await transaction.scan(range, { rows: ROWS_A_STEP });
    await batch.pace.forEach(rows, ({ key }) => transaction.delete(key));
    const reached = rows.length < ROWS_A_STEP ? sequence : (decodeKey(rows.at(-1)!.key).at(-1) as number);
    head.tidied = withMark(head.tidied, { shard, sequence: reached });
    unfinished ||= reached < sequence;
    // Only what has left the disk leaves memory, so that the next leader finishes a removal that is cut short.
    batch.delivered.push({ shard, sequence: reached });
  }

  const old = await transaction.scan(oldRequests(batch, head.timeMs), { rows: ROWS_A_STEP });
  await batch.pace.forEach(old, ({ key, value }) => {
    transaction.delete(key);
    transaction.delete(Buffer.concat([layout.requests.prefix, value]));
  });
  if (old.length > 0) head.oldestRequestMs = layout.requestAges.partsOf(old.at(-1)!.key)[0] as number;
  return unfinished || old.length === ROWS_A_STEP ? AGAIN : DONE;
}
