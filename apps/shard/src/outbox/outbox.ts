import { Changes, type Keyspace } from '@nearcast/platform';
import { type OutboxMark, OutboxRow } from '@nearcast/proto/internal';
import { decodeKey, pages, type Reader } from '@nearcast/store';

export interface QueuedRow extends OutboxMark {
  row: OutboxRow;
}

/**
 * The outbox rows that this replica does not know to be delivered. A row only names a point, so all of them
 * fit in memory. Invariant: each target's queue is in order of sequence, and only its front is ever removed.
 */
export class Outbox {
  readonly changes = new Changes();
  private queues = new Map<number, QueuedRow[]>();
  private byPoint = new Map<string, QueuedRow[]>();
  private rowCount = 0;

  static async load(reader: Reader, keys: Keyspace): Promise<Outbox> {
    const outbox = new Outbox();
    for await (const page of pages(reader, keys.range(), { rows: 4096 })) {
      outbox.add(
        page.map(({ key, value }) => {
          const [shard, sequence] = decodeKey(key).slice(-2) as [number, number];
          return { shard, sequence, row: OutboxRow.decode(value) };
        }),
      );
    }
    return outbox;
  }

  get size(): number {
    return this.rowCount;
  }

  /** Takes over another's rows. Whoever holds this outbox, or listens to it, goes on with those. */
  replaceWith(other: Outbox): void {
    this.queues = other.queues;
    this.byPoint = other.byPoint;
    this.rowCount = other.rowCount;
    this.changes.announce();
  }

  add(rows: readonly QueuedRow[]): void {
    if (rows.length === 0) return;
    for (const queued of rows) {
      append(this.queues, queued.shard, queued);
      // No write waits for a parcel.
      if (!queued.row.parcel) append(this.byPoint, pointKey(queued.row.collection, queued.row.id), queued);
    }
    this.rowCount += rows.length;
    this.changes.announce();
  }

  /** Forgets a target's rows up to the mark. */
  remove({ shard, sequence }: OutboxMark): void {
    const queue = this.queues.get(shard) ?? [];
    const kept = queue.findIndex((queued) => queued.sequence > sequence);
    const gone = queue.splice(0, kept < 0 ? queue.length : kept);
    if (queue.length === 0) this.queues.delete(shard);
    for (const queued of gone) {
      if (queued.row.parcel) continue;
      const key = pointKey(queued.row.collection, queued.row.id);
      const others = this.byPoint.get(key)!;
      others.splice(others.indexOf(queued), 1);
      if (others.length === 0) this.byPoint.delete(key);
    }
    this.rowCount -= gone.length;
    this.changes.announce();
  }

  isDelivered({ shard, sequence }: OutboxMark): boolean {
    return (this.queues.get(shard)?.[0]?.sequence ?? Infinity) > sequence;
  }

  rowsFor(shard: number): number {
    return this.queues.get(shard)?.length ?? 0;
  }

  targets(): number[] {
    return [...this.queues.keys()];
  }

  /** The front of a target's queue, up to the first row that must wait for another target. */
  sendable(shard: number, limit: number, isDown: (shard: number) => boolean): QueuedRow[] {
    // Waiting for a target that is down would hold up every later row, of points that have no need of it.
    const isAwaited = (mark: OutboxMark): boolean => !this.isDelivered(mark) && !isDown(mark.shard);
    const rows: QueuedRow[] = [];
    for (const queued of this.queues.get(shard) ?? []) {
      if (rows.length === limit || queued.row.after.some(isAwaited)) break;
      rows.push(queued);
    }
    return rows;
  }

  /** The last row for each target. */
  allMarks(): OutboxMark[] {
    return [...this.queues.values()].map((queue) => queue.at(-1)!);
  }

  /** The row with this sequence number, unless it is delivered. */
  marksAt(sequence: number): OutboxMark[] {
    return [...this.queues.values()].flatMap((queue) => queue.find((row) => row.sequence === sequence) ?? []);
  }

  /** The last row for each target among those of some points. */
  marksOf(collection: number, ids: readonly string[]): OutboxMark[] {
    const last = new Map<number, OutboxMark>();
    for (const id of this.rowCount > 0 ? ids : []) {
      for (const queued of this.byPoint.get(pointKey(collection, id)) ?? []) {
        if (queued.sequence > (last.get(queued.shard)?.sequence ?? 0)) last.set(queued.shard, queued);
      }
    }
    return [...last.values()];
  }
}

function pointKey(collection: number, id: string): string {
  return `${collection}:${id}`;
}

function append<Key>(lists: Map<Key, QueuedRow[]>, key: Key, queued: QueuedRow): void {
  const list = lists.get(key);
  if (list === undefined) lists.set(key, [queued]);
  else list.push(queued);
}
