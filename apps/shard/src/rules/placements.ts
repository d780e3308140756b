import type { Assignment, CollectionSpec, PlaceCommand, Placement } from '@nearcast/proto/internal';
import { SPREAD } from '../state/layout';
import { AGAIN, type Batch, DONE, type Outcome } from './batch';
import type { Rewrite } from './part-writer';
import { SpreadWriter } from './spread-writer';

/** The epoch before any cell map, under which a record is its own copy. */
export const HOME_EPOCH = 0;

/** The epochs by which a tenant's records have copies. Only vectors of the spread tenant have any. */
export function placingEpochs(spec: CollectionSpec, tenant = SPREAD): readonly number[] {
  return tenant === SPREAD && spec.settings.dimension > 0 ? spec.writeEpochs : [];
}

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
  const spec = batch.specs.get(target.collection);
  if (spec === undefined || batch.slots.isShedding) return AGAIN;
  const epochs = placingEpochs(spec);
  const writer = new SpreadWriter(batch, spec);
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
    rewrites.push({ id, before: writer.priorOf(id, before), after: { ...before, placements } });
  }
  await batch.pace.forEach(rewrites, (rewrite) => {
    // An expired record gets no new copy. It loses the ones it has along with its rows.
    writer.write(writer.live(rewrite.before) ? rewrite : { ...rewrite, after: undefined });
  });
  writer.close();
  return DONE;
}
