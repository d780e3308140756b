import type { Change } from '@nearcast/engine';
import type { Transaction } from '@nearcast/platform';
import {
  type CollectionSpec,
  type GetTotalsResponse,
  type OutboxMark,
  OutboxRow,
  PointIds,
  type Refusal,
  ShardHead,
  Tally,
  type WriteResponse,
} from '@nearcast/proto/internal';
import type { QueuedRow } from '../outbox/outbox';
import { toIndexed } from '../state/journal';
import type { Layout, Scope } from '../state/layout';
import { copyOfTally } from '../state/tally';
import type { View } from '../state/view';

/** What a log entry came to. Every replica reaches the same. */
export type Outcome =
  | { case: 'done'; value: WriteResponse }
  | { case: 'refused'; value: Refusal }
  /** The entry was built on an outdated catalogue, or did only part of the work: build and propose it again. */
  | { case: 'again' };

export const DONE: Outcome = { case: 'done', value: { versions: [], deleted: 0 } };
export const AGAIN: Outcome = { case: 'again' };

/** What a batch changes in one partition. */
export class PartitionChanges {
  readonly changes = new Map<string, Change>();
  /** Records whose vector the batch did not have at hand. */
  readonly toRead = new Set<string>();

  constructor(readonly scope: Scope) {}

  set(change: Change): void {
    this.toRead.delete(change.id);
    this.changes.set(change.id, change);
  }
}

/** The effects of a run of log entries. None is visible outside until the transaction is on disk. */
export class Batch {
  readonly layout: Layout;
  readonly head: ShardHead;
  specs: ReadonlyMap<number, CollectionSpec>;
  readonly tallies = new Map<number, Tally>();
  readonly queued: QueuedRow[] = [];
  readonly delivered: OutboxMark[] = [];
  readonly dropped: number[] = [];
  readonly marks = new Map<string, GetTotalsResponse>();
  readonly partitions = new Map<string, PartitionChanges>();

  constructor(
    readonly shard: number,
    readonly transaction: Transaction,
    private readonly base: View,
  ) {
    this.layout = base.layout;
    this.head = { ...base.head };
    this.specs = base.specs;
  }

  tally(collection: number): Tally {
    let tally = this.tallies.get(collection);
    if (tally === undefined) {
      tally = copyOfTally(this.base.tallies.get(collection));
      this.tallies.set(collection, tally);
    }
    return tally;
  }

  partition({ collection, tenant }: Scope): PartitionChanges {
    const name = `${collection}:${tenant}`;
    let partition = this.partitions.get(name);
    if (partition === undefined) {
      partition = new PartitionChanges({ collection, tenant });
      this.partitions.set(name, partition);
    }
    return partition;
  }

  enqueue(shard: number, row: OutboxRow): OutboxMark {
    const sequence = ++this.head.lastSequence;
    this.transaction.put(this.layout.outbox.key(shard, sequence), OutboxRow.encode(row));
    this.queued.push({ shard, sequence, row });
    return { shard, sequence };
  }

  /** Notes the totals as they are at this entry, whatever the rest of the batch does to them. */
  mark(name: string, logIndex: number): void {
    const collections = [...this.specs.keys()].map((collection) => ({
      collection,
      tally: copyOfTally(this.tallies.get(collection) ?? this.base.tallies.get(collection)),
    }));
    this.marks.set(name, { logIndex, collections });
  }

  /** Adds the rows that are written once for the whole batch. */
  async seal(logIndex: number): Promise<void> {
    const { layout, transaction } = this;
    transaction.put(layout.head, ShardHead.encode(this.head));
    for (const [collection, tally] of this.tallies) {
      if (this.specs.has(collection)) transaction.put(layout.tallies.key(collection), Tally.encode(tally));
    }
    for (const { scope, changes, toRead } of this.partitions.values()) {
      for await (const points of layout.records(transaction, scope).existing([...toRead])) {
        for (const point of points) changes.set(point.id, toIndexed(point));
      }
      if (changes.size === 0) continue;
      transaction.put(layout.journal(scope).key(logIndex), PointIds.encode({ ids: [...changes.keys()] }));
    }
  }
}

export function sequenceOf(marks: readonly OutboxMark[], shard: number): number {
  return marks.find((mark) => mark.shard === shard)?.sequence ?? 0;
}

export function withMark(marks: readonly OutboxMark[], mark: OutboxMark): OutboxMark[] {
  return [...marks.filter(({ shard }) => shard !== mark.shard), mark].sort((a, b) => a.shard - b.shard);
}
