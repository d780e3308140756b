import { SlotSet } from '@nearcast/placement';
import type { Keyspace } from '@nearcast/platform';
import type { Departure, SlotRuns, SlotState } from '@nearcast/proto/internal';
import { type Range, rangeAfter, type Row } from '@nearcast/store';

/** The kinds of row in a move's part, whose keys are (slot, kind, id or name). */
export const RECORD_ROW = 'r';
export const EDGE_ROW = 'e';
export const TENANT_ROW = 't';

/** A payload may be 1 MiB. */
const ROWS_A_SCAN = 64;
const LEAST_WEIGHT = 4096;

export function setOf(runs: SlotRuns | undefined): SlotSet {
  return runs === undefined ? SlotSet.NONE : new SlotSet(runs.bounds);
}

/**
 * A shard's slots, and the moves that it is part of. It never changes.
 * Invariant: unless `isInTransit`, the shard's live records and tenants are those of `owned`.
 */
export class Slots {
  readonly owned: SlotSet;
  /** Those whose changes are passed on to the target of a move. */
  readonly leaving: SlotSet;

  constructor(readonly state: SlotState) {
    this.owned = setOf(state.owned);
    this.leaving = setOf(state.departure?.slots);
  }

  get isFounded(): boolean {
    return this.state.owned !== undefined;
  }

  get departure(): Departure | undefined {
    return this.state.departure;
  }

  /** Whether it has rows of slots that it has handed over. */
  get isShedding(): boolean {
    return this.departure?.shedding !== undefined;
  }

  get isInTransit(): boolean {
    return this.isShedding || this.state.arrivals.some(({ isAbsorbing }) => isAbsorbing);
  }

  /** Whether it has exactly the slots with this digest, and no row of any other. */
  matches(digest: number): boolean {
    return digest === this.owned.digest && !this.isInTransit;
  }

  with(change: Partial<SlotState>): Slots {
    return new Slots({ ...this.state, ...change });
  }

  withDeparture(change: Partial<Departure>): Slots {
    return this.with({ departure: { ...this.departure!, ...change } });
  }

  /** After a move has given slots to `shard`, which is this one or another. */
  withTransfer(move: number, shard: number, slots: SlotSet, isHere: boolean): Slots {
    const earlier = this.state.transfers.find((transfer) => transfer.move === move);
    const others = this.state.transfers
      .filter((transfer) => transfer !== earlier)
      .map((transfer) => ({ ...transfer, slots: setOf(transfer.slots).minus(slots) }))
      .filter((transfer) => !transfer.slots.isEmpty);
    return this.with({
      owned: isHere ? this.owned.union(slots) : this.owned.minus(slots),
      transfers: [...others, { move, shard, slots: setOf(earlier?.slots).union(slots) }],
    });
  }
}

/** A row of a move's part. */
export interface MovingRow extends Row {
  slot: number;
  kind: string;
  name: string;
}

/** The rows of a move's part from the first of some slots to the last, in pages that suit a step. */
export async function* movingRows(
  reader: { scan(range: Range, limit: { rows: number }): Promise<Row[]> },
  keys: Keyspace,
  { bounds }: SlotSet,
  stepBytes: number,
): AsyncIterable<MovingRow[]> {
  const rows = Math.min(ROWS_A_SCAN, Math.ceil(stepBytes / LEAST_WEIGHT));
  for (let range = { gte: keys.key(bounds[0] ?? 0), lt: keys.key(bounds.at(-1) ?? 0) }; ;) {
    const page = await reader.scan(range, { rows });
    if (page.length === 0) return;
    range = rangeAfter(range, page.at(-1)!.key);
    yield page.map((row) => {
      const [slot, kind, name] = keys.partsOf(row.key) as [number, string, string];
      return { ...row, slot, kind, name };
    });
  }
}

/** What a row takes of a step's bytes. A tenant of any size changes hands as one row. Part of the log's meaning. */
export function weightOf(kind: string, bytes: number): number {
  return kind === TENANT_ROW ? 4 * LEAST_WEIGHT : Math.max(bytes, LEAST_WEIGHT);
}
