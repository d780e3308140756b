import type { PointTable } from '../point-table';
import type { Projection } from './encoded';
import { readRows, type Rows } from './rows';

const SLOTS_PER_BATCH = 128;

/** The slots that were written before an index existed, and that it has yet to read. */
export class Backlog {
  private next = 0;

  constructor(
    private readonly points: PointTable,
    private readonly projection: Projection,
    private readonly end: number,
  ) {}

  get slots(): number {
    return this.end - this.next;
  }

  /** The first points of the backlog as they are now, and what to call once the index has them. */
  peek(): Rows & { finish: () => void } {
    const group = Array.from({ length: Math.min(SLOTS_PER_BATCH, this.slots) }, (_, i) => this.next + i);
    const [rows = { slots: [], payloads: [] }] = readRows(this.points, [group], this.projection);
    const next = (rows.slots.at(-1) ?? group.at(-1) ?? this.end - 1) + 1;
    return { ...rows, finish: () => (this.next = Math.max(this.next, next)) };
  }
}
