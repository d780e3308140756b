/** Fills in outbox rows from the present state of what they name. */
import { NO_FLOATS } from '@nearcast/proto';
import {
  type Delivery,
  type EdgeItem,
  type OutboxRow,
  type Parcel,
  StoredEdge,
  StoredPoint,
} from '@nearcast/proto/internal';
import type { Reader } from '@nearcast/store';
import type { ShardClock } from '../state/clock';
import { type Layout, RECORDS } from '../state/layout';
import { hasCopyOn, type PointTable } from '../state/point-table';
import { runsOf, tableOf } from './runs';

/** A result has a version for each of up to 50,000 points. */
const RESULTS_A_READ = 64;

export interface Rows {
  rows: { readonly view: { readonly layout: Layout }; readonly state: { readonly store: Reader } };
  clock: Pick<ShardClock, 'remainingMs' | 'nowMs'>;
}

type Content = Pick<Delivery, 'point' | 'parcel'>;

/** One for each row, in order. */
export async function* contentsOf(home: Rows, target: number, rows: OutboxRow[]): AsyncIterable<Content> {
  for (const run of runsOf(rows, tableOf)) {
    const { collection, parcel } = run[0]!;
    if (parcel === undefined) {
      yield* copies(home, target, run);
      continue;
    }
    const parcels = run.map((row) => row.parcel!);
    let nth = 0;
    for await (const stored of storedRows(home, collection, parcels))
      yield { parcel: { ...parcels[nth++]!, ...stored, timeMs: home.clock.nowMs() } };
  }
}

async function* copies(home: Rows, target: number, run: OutboxRow[]): AsyncIterable<Content> {
  const ids = run.map(({ id }) => id);
  let nth = 0;
  for await (const records of tableIn(home, run[0]!.collection, RECORDS).read(ids)) {
    for (const record of records) {
      const copy = record && hasCopyOn(record.stored, target) ? record : undefined;
      const point = {
        id: ids[nth++]!,
        version: copy?.stored.version ?? 0,
        payload: copy?.stored.payload,
        vector: copy?.vector ?? NO_FLOATS,
        sparse: [],
        remainingMs: home.clock.remainingMs(copy?.stored.expiresAtMs ?? 0),
      };
      yield { point };
    }
  }
}

/** Every row of what the parcels name. A new kind of row joins a slot move here, and in rules/arrival.ts. */
async function* storedRows(
  home: Rows,
  collection: number,
  parcels: Parcel[],
): AsyncIterable<Partial<Pick<Parcel, 'row' | 'vector'>>> {
  const items = parcels.map(({ kind }) => (kind?.case === 'item' ? kind.value.kind : undefined));
  const [first] = items;
  if (first?.case === 'record' || first?.case === 'point') {
    const table = tableIn(home, collection, first.case === 'record' ? RECORDS : first.value.part);
    const ids = items.map((item) => (item?.case === 'point' ? item.value.id : (item!.value as string)));
    for await (const points of table.read(ids))
      yield* points.map((point) =>
        point ? { row: StoredPoint.encode(point.stored), vector: point.vector } : {},
      );
  } else if (first?.case === 'edge') {
    const { view, state } = home.rows;
    const table = view.layout.edges(state.store, { collection, part: first.value.part });
    for await (const edges of table.read(items.map((item) => (item!.value as EdgeItem).name)))
      yield* edges.map((edge) => (edge ? { row: StoredEdge.encode(edge) } : {}));
  } else if (first?.case === 'result') {
    const { view, state } = home.rows;
    const keys = items.map((item) => Buffer.concat([view.layout.requests.prefix, item!.value as Uint8Array]));
    while (keys.length > 0)
      yield* (await state.store.getMany(keys.splice(0, RESULTS_A_READ))).map((row) => ({ row }));
  } else {
    yield* parcels.map(() => ({}));
  }
}

function tableIn({ rows }: Rows, collection: number, part: number): PointTable {
  return rows.view.layout.table(rows.state.store, { collection, part });
}
