import { ShardCommand } from '@nearcast/proto/internal';
import type { Command } from '@nearcast/raft';
import { type Batch, DONE, type Outcome } from './batch';
import { applyConfigure } from './configure';
import { applyDeliver } from './deliver';
import { applyDeparture } from './departure';
import { applyPlace } from './placements';
import { Prefetch } from './prefetch';
import { applyPrune, unlinkPassed } from './prune';
import { applyReclaim } from './reclaim';
import { applyRestore } from './restore';
import { applyTidy } from './tidy';
import { applyWrite } from './write';

/** A small entry can rewrite large points, so the size of the entries does not bound that of a batch. */
const BATCH_BYTES = 32 << 20;

/**
 * The meaning of log entries. It depends only on rows, never on a clock or an index, so every replica agrees.
 * It stops once the batch is large, and then gives fewer outcomes than there are commands.
 */
export async function applyCommands(batch: Batch, commands: readonly Command[]): Promise<Outcome[]> {
  const entries: ShardCommand[] = [];
  await batch.pace.forEach(commands, ({ data }) => entries.push(ShardCommand.decode(data)));
  const prefetch = new Prefetch(batch, entries);
  const outcomes: Outcome[] = [];
  for (const [nth, { timeMs, kind }] of entries.entries()) {
    if (batch.transaction.putBytes >= BATCH_BYTES) break;
    if (batch.pace.isSpent) await batch.pace.rest();
    batch.logIndex = commands[nth]!.index;
    batch.newResults = 0;
    batch.head.timeMs = Math.max(batch.head.timeMs, timeMs);
    if (kind?.case === 'write') await prefetch.reach(nth);
    outcomes.push(await applyEntry(batch, kind, prefetch.requestKeys.get(nth)));
    if (batch.passings.length > 0) await unlinkPassed(batch);
  }
  return outcomes;
}

async function applyEntry(
  batch: Batch,
  kind: ShardCommand['kind'],
  requestKey: Buffer | undefined,
): Promise<Outcome> {
  switch (kind?.case) {
    case 'write':
      return applyWrite(batch, kind.value, requestKey);
    case 'deliver':
      return applyDeliver(batch, kind.value);
    case 'place':
      return applyPlace(batch, kind.value);
    case 'configure':
      return applyConfigure(batch, kind.value);
    case 'tidy':
      return applyTidy(batch, kind.value);
    case 'reclaim':
      return applyReclaim(batch, kind.value);
    case 'restore':
      return applyRestore(batch, kind.value);
    case 'departure':
      return applyDeparture(batch, kind.value);
    case 'prune':
      return applyPrune(batch, kind.value);
    case 'mark':
      batch.mark(kind.value);
      return DONE;
    case 'tick':
    case 'barrier':
      return DONE;
    case undefined:
      throw new Error(
        `log entry ${batch.logIndex} is of a kind that this version does not know; upgrade the node`,
      );
  }
}
