import type { Assignment, CollectionSpec, PlaceCommand, Placement } from '@nearcast/proto/internal';
import { SPREAD } from '../state/layout';
import { AGAIN, type Batch, DONE, type Outcome } from './batch';
import type { Rewrite } from './part-writer';
import { SpreadWriter } from './spread-writer';

/** The epoch before any cell map, under which a record is its own copy. */
export const HOME_EPOCH = 0;

/** The placements of the `nth` of a command's spread points. */
export type Place = (nth: number) => Placement[];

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

/**
 * Whether a pass may have to change a record's placements, for the one write epoch of a collection at rest or the two
 * of a move.
 *
 * A placement also stands for every later epoch that has none of its own, so a move leaves alone a record whose owner
 * stays. Invariant: outside a move a record has one placement, which is of HOME_EPOCH only if there are no cells.
 */
export function isUnsettled(placements: readonly Placement[], epochs: readonly number[]): boolean {
  // An entry of the trail has none.
  if (placements.length === 0) return false;
  return epochs.length > 1 ? placements.at(-1)!.epoch !== epochs.at(-1) : placements.length > 1;
}

/**
 * During a move, gives records their placement by the new epoch. Otherwise leaves them only the one that stands.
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
    if (before === undefined || !isUnsettled(before.placements, epochs)) continue;
    const placements = [
      before.placements.findLast(({ epoch }) => epoch <= epochs[0]!),
      ...epochs.slice(1).map((epoch) => placementOf(epoch, assignments, nth, batch.shard)),
    ];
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
