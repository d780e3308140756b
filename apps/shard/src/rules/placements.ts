import type { Assignment, PlaceCommand, Placement } from '@nearcast/proto/internal';
import { AGAIN, type Batch, DONE, type Outcome } from './batch';
import { priorOf } from './priors';
import { RecordWriter, type Rewrite } from './record-writer';

/** The epoch before any cell map, under which a record is its own copy. */
export const HOME_EPOCH = 0;

/** Where one epoch puts the `nth` vector of a command, if the command says. */
export function placementOf(
  epoch: number,
  assignments: readonly Assignment[],
  nth: number,
  home: number,
): Placement | undefined {
  if (epoch === HOME_EPOCH) return { epoch, cell: 0, shard: home };
  const assignment = assignments.find((candidate) => candidate.epoch === epoch);
  return assignment && { epoch, cell: assignment.cells[nth]!, shard: assignment.shards[nth]! };
}

export function isPlacedBy(placements: readonly Placement[], epochs: readonly number[]): boolean {
  return placements.length === epochs.length && placements.every(({ epoch }) => epochs.includes(epoch));
}

/**
 * Gives records one placement for each write epoch, and no other.
 *
 * Every write of a vector places it by all write epochs. So a record that still lacks one has the vector that
 * the leader read, and the leader's cell is right for it. A record that has been deleted since stays deleted.
 */
export async function applyPlace(batch: Batch, command: PlaceCommand): Promise<Outcome> {
  const { target, ids, assignments } = command;
  const epochs = batch.specs.get(target.collection)?.writeEpochs;
  if (epochs === undefined) return AGAIN;
  const writer = new RecordWriter(batch, target);
  const rewrites: Rewrite[] = [];
  for (const [nth, before] of (await writer.table.stored(ids)).entries()) {
    if (before === undefined || isPlacedBy(before.placements, epochs)) continue;
    const placements = epochs.map(
      (epoch) =>
        before.placements.find((placement) => placement.epoch === epoch) ??
        placementOf(epoch, assignments, nth, batch.shard),
    );
    if (!placements.every((placement) => placement !== undefined)) return AGAIN;
    const id = ids[nth]!;
    rewrites.push({ id, before: priorOf(target.tenant, id, before), after: { ...before, placements } });
  }
  for (const rewrite of rewrites) writer.write(rewrite);
  return DONE;
}
