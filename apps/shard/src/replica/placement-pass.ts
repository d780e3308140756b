/** The pass that copies records to their new owners, or retires the copies that are no longer wanted. */
import type { Call } from '@nearcast/platform';
import type {
  CollectionSpec,
  PlaceCommand,
  PlaceRequest,
  PlaceResponse,
  Placement,
} from '@nearcast/proto/internal';
import { HOME_EPOCH, isUnsettled, placingEpochs } from '../rules/placements';
import { spreadPart } from '../state/layout';
import type { PointRow } from '../state/point-table';
import { sizeOf } from '../state/tally';
import type { CellAssigner } from './cell-assigner';
import { behindCatalog, type Replica } from './replica';
import type { ShardMachine } from './shard-machine';

export type Cells = Pick<CellAssigner, 'assign' | 'ownersBy'>;

const MOST_ROWS = 4096;
const MOST_BYTES = 4 * 1024 * 1024;

interface Change extends Omit<PlaceCommand, 'target'> {
  copiedBytes: number;
}

/** One page. It is logged while the copies of the page before are on their way, and then waits for those. */
export async function place(
  replica: Replica,
  cells: Cells,
  { target, after, pageBytes }: PlaceRequest,
  call: Call,
): Promise<PlaceResponse> {
  const { machine } = replica;
  for (;;) {
    replica.consensus.expectLeader();
    const { page, change } = await replica.read({ target }, call, async (spec) => {
      if (spec.revision < target.revision) throw behindCatalog();
      const epochs = placingEpochs(spec);
      const isCopying = epochs.length > 1;
      const bytes = isCopying ? Math.min(Math.max(pageBytes, 1), MOST_BYTES) : MOST_BYTES;
      const rows = isCopying ? Math.ceil(bytes / (4 * spec.settings.dimension)) : MOST_ROWS;
      const table = machine.table(spreadPart(spec.id));
      const page = await table.page(after, { rows: Math.min(rows, MOST_ROWS), bytes });
      const unsettled = page.filter(({ stored }) => isUnsettled(stored.placements, epochs));
      const change: Change = isCopying
        ? await copying(machine, cells, spec, unsettled)
        : { ids: unsettled.map(({ id }) => id), assignments: [], copiedBytes: 0 };
      return { page, change };
    });
    const { ids, assignments, copiedBytes } = change;
    const earlier = machine.outbox.allMarks();
    if (ids.length > 0) {
      const outcome = await replica.propose({ case: 'place', value: { target, ids, assignments } }, call);
      if (outcome.case === 'again') continue;
    }
    await replica.delivered(earlier, call);
    const records = machine.view.tallies.get(target.collection)?.records.points ?? 0;
    return { next: page.at(-1)?.id ?? '', passed: page.length, records, copiedBytes };
  }
}

/** Chooses the records whose owner changes. It reads a vector only if the record's cell is of other centroids. */
async function copying(
  machine: ShardMachine,
  cells: Cells,
  spec: CollectionSpec,
  rows: readonly PointRow[],
): Promise<Change> {
  const epoch = spec.writeEpochs.at(-1)!;
  const assignment = { epoch, cells: [] as number[], shards: [] as number[] };
  const change: Change = { ids: [], assignments: [assignment], copiedBytes: 0 };
  const consider = ({ id, stored }: PointRow, { cell, shard }: Omit<Placement, 'epoch'>): void => {
    const old = stored.placements[0]!;
    if (old.shard === shard && old.epoch !== HOME_EPOCH) return;
    change.ids.push(id);
    assignment.cells.push(cell);
    assignment.shards.push(shard);
    if (old.shard !== shard) change.copiedBytes += sizeOf(id, stored, spec.settings.dimension);
  };

  const ownerOf = await cells.ownersBy(machine, spec, epoch);
  const unknown: string[] = [];
  for (const row of rows) {
    const old = row.stored.placements[0]!;
    const shard = ownerOf(old);
    if (shard === undefined) unknown.push(row.id);
    else consider(row, { cell: old.cell, shard });
  }
  const points = [];
  for await (const piece of machine.table(spreadPart(spec.id)).existing(unknown)) points.push(...piece);
  const vectors = points.map(({ vector }) => vector);
  const found = (await cells.assign(machine, spec, [epoch], vectors))[0]!;
  points.forEach((point, nth) => consider(point, { cell: found.cells[nth]!, shard: found.shards[nth]! }));
  return change;
}
