import { ShardCommand } from '@nearcast/proto/internal';
import type { Command } from '@nearcast/raft';
import { type Batch, DONE, type Outcome } from './batch';
import { applyConfigure } from './configure';
import { applyDeliver } from './deliver';
import { applyPlace } from './placements';
import { applyTidy } from './tidy';
import { applyWrite } from './write';

/** The meaning of a log entry. It reads only rows, never a clock or an index, so every replica agrees. */
export async function applyCommand(batch: Batch, { index, data }: Command): Promise<Outcome> {
  const { timeMs, kind } = ShardCommand.decode(data);
  batch.head.timeMs = Math.max(batch.head.timeMs, timeMs);
  switch (kind?.case) {
    case 'write':
      return applyWrite(batch, kind.value, index);
    case 'deliver':
      return applyDeliver(batch, kind.value);
    case 'place':
      return applyPlace(batch, kind.value);
    case 'configure':
      return applyConfigure(batch, kind.value);
    case 'tidy':
      return applyTidy(batch, kind.value);
    case 'mark':
      batch.mark(kind.value, index);
      return DONE;
    case undefined:
      throw new Error(`log entry ${index} is of a kind that this version does not know; upgrade the node`);
  }
}
