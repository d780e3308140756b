import type { Change } from '@nearcast/engine';
import type { Transaction } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import {
  type CollectionSpec,
  type GetTotalsResponse,
  type InventoryCursor,
  type OutboxMark,
  OutboxRow,
  PointIds,
  type Refusal,
  ShardHead,
  SlotState,
  Tally,
  TenantRecord,
  type WriteResponse,
} from '@nearcast/proto/internal';
import { encodeKey } from '@nearcast/store';
import type { QueuedRow } from '../outbox/outbox';
import { FLOOR } from '../state/journal';
import { COPIES, type Layout, type Part, RECORDS, type Scope, tenantKey } from '../state/layout';
import type { Slots } from '../state/slots';
import { toIndexed } from '../state/source';
import { copyOfTally } from '../state/tally';
import { hasRow, type TenantName } from '../state/tenants';
import type { View } from '../state/view';
import type { Pace } from './pace';

/** What a log entry came to. Every replica reaches the same. */
export type Outcome =
  | { case: 'done'; value: WriteResponse }
  | { case: 'refused'; value: Refusal }
  /** The entry was built on outdated state, or did only part of the work: build and propose it again. */
  | { case: 'again' }
  /** One step of a deletion, or of a hand-off, is complete, and it was not the last. */
  | { case: 'stepped' }
  /** The write is about slots that the shard does not own. Nothing of it was applied. */
  | { case: 'moved' };

export const DONE: Outcome = { case: 'done', value: { versions: [], deleted: 0 } };
export const AGAIN: Outcome = { case: 'again' };
export const STEPPED: Outcome = { case: 'stepped' };
export const MOVED: Outcome = { case: 'moved' };

export interface Passing {
  part: Part;
  id: string;
  birth: number;
}

/** What a batch changes in one partition. */
export class PartitionChanges {
  readonly changes = new Map<string, Change>();
  /** Records whose vector the batch did not have at hand. */
  readonly toRead = new Set<string>();

  constructor(readonly part: Part) {}

  set(change: Change): void {
    this.toRead.delete(change.id);
    this.changes.set(change.id, change);
  }
}

/** The effects of a run of log entries. None is visible outside until the transaction is on disk. */
export class Batch {
  readonly layout: Layout;
  readonly head: ShardHead;
  /** Of the entry that is being applied. */
  logIndex = 0;
  /** How many results of requests that entry has added. */
  newResults = 0;
  specs: ReadonlyMap<number, CollectionSpec>;
  keys: View['keys'];
  slots: Slots;
  /** Whether rows of slots that change hands are removed, or made live. */
  shiftsSlots = false;
  /** How far a move's pass has come. It names a point, so it is kept in memory alone, beyond the need of a purge. */
  inventory: { move: number; cursor: InventoryCursor } | undefined;
  readonly tallies = new Map<number, Tally>();
  /** The whole tenants that changed, by `tenantKey`. */
  readonly tenants = new Map<string, TenantRecord>();
  /** The points that the entry has deleted from parts with edges. */
  readonly passings: Passing[] = [];
  readonly queued: QueuedRow[] = [];
  readonly delivered: OutboxMark[] = [];
  readonly droppedCollections: number[] = [];
  leavesGarbage = false;
  readonly marks = new Map<string, GetTotalsResponse>();
  readonly partitions = new Map<string, PartitionChanges>();
  /** The collections whose spread records get a journal from this batch on. */
  readonly newlyJournaled: number[] = [];

  constructor(
    readonly shard: number,
    readonly transaction: Transaction,
    readonly base: View,
    readonly pace: Pace,
  ) {
    this.layout = base.layout;
    this.head = { ...base.head };
    this.specs = base.specs;
    this.keys = base.keys;
    this.slots = base.slots;
  }

  tally(collection: number): Tally {
    let tally = this.tallies.get(collection);
    if (tally === undefined) {
      tally = copyOfTally(this.base.tallies.get(collection));
      this.tallies.set(collection, tally);
    }
    return tally;
  }

  /** The caller must not change the record. */
  async tenant(name: TenantName): Promise<TenantRecord> {
    return this.tenants.get(tenantKey(name.collection, name.tenant)) ?? this.base.tenants.get(name);
  }

  putTenant({ collection, tenant }: TenantName, record: TenantRecord): void {
    const key = this.layout.tenants(collection).key(tenant);
    if (hasRow(record)) this.transaction.put(key, TenantRecord.encode(record));
    else this.transaction.delete(key);
    this.tenants.set(tenantKey(collection, tenant), record);
  }

  partition(part: Part): PartitionChanges {
    let partition = this.partitions.get(nameOf(part));
    if (partition === undefined) {
      partition = new PartitionChanges(part);
      this.partitions.set(nameOf(part), partition);
    }
    return partition;
  }

  /** A part number that nothing has had. */
  newPart(): number {
    return (this.head.lastPart = Math.max(this.head.lastPart, RECORDS) + 1);
  }

  /** Leaves a part's rows, its journal and its index to the sweep. */
  dropPart(scope: Scope): void {
    this.partitions.delete(nameOf(scope));
    this.transaction.put(this.layout.dropped.key(scope.collection, scope.part), NO_BYTES);
    this.leavesGarbage = true;
  }

  /** Has the leader look for edges that have lost an end. */
  markLoose({ collection, part }: Scope): void {
    this.transaction.put(this.layout.loose.key(collection, part), encodeKey(this.logIndex));
  }

  enqueue(shard: number, row: OutboxRow): OutboxMark {
    const sequence = ++this.head.lastSequence;
    this.transaction.put(this.layout.outbox.key(shard, sequence), OutboxRow.encode(row));
    this.queued.push({ shard, sequence, row });
    return { shard, sequence };
  }

  /** Notes the totals as they are at this entry, whatever the rest of the batch does to them. */
  mark(name: string): void {
    const collections = [...this.specs.keys()].map((collection) => ({
      collection,
      tally: copyOfTally(this.tallies.get(collection) ?? this.base.tallies.get(collection)),
    }));
    this.marks.set(name, { logIndex: this.logIndex, collections });
  }

  /**
   * Adds the rows that are written once for the whole batch. Most collections never use the index of their spread
   * records, so those get a journal only once it is wanted, or a sparse vector shows that it will be.
   */
  async seal(throughIndex: number, wantsRecords: (spec: CollectionSpec) => boolean): Promise<void> {
    const { layout, transaction } = this;
    transaction.put(layout.head, ShardHead.encode(this.head));
    if (this.slots !== this.base.slots) transaction.put(layout.slots, SlotState.encode(this.slots.state));
    for (const [collection, tally] of this.tallies) {
      if (this.specs.has(collection)) transaction.put(layout.tallies.key(collection), Tally.encode(tally));
    }
    const partitions = [...this.partitions.values()].filter(({ part }) => this.specs.has(part.collection));
    await Promise.all(partitions.filter(({ toRead }) => toRead.size > 0).map((some) => this.complete(some)));
    await this.pace.forEach(partitions, ({ part, changes }) => {
      if (changes.size === 0) return;
      const { collection } = part;
      if (part.part === RECORDS && !this.base.journaled.has(collection)) {
        if (!wantsRecords(this.specs.get(collection)!) && !hasSparse(changes.values())) return;
        transaction.put(layout.journaled.key(collection), NO_BYTES);
        const unjournaledAt = this.base.tallies.get(collection)?.records.changedAt ?? 0;
        transaction.put(layout.journal(part).key(unjournaledAt), FLOOR);
        this.newlyJournaled.push(collection);
      }
      transaction.put(layout.journal(part).key(throughIndex), PointIds.encode({ ids: [...changes.keys()] }));
    });
  }

  private async complete({ part, changes, toRead }: PartitionChanges): Promise<void> {
    const records = this.layout.table(
      this.transaction,
      part.part === COPIES ? { ...part, part: RECORDS } : part,
    );
    for await (const points of records.existing([...toRead])) {
      for (const point of points) changes.set(point.id, toIndexed(part.part, point));
    }
  }
}

function nameOf({ collection, part }: Scope): string {
  return `${collection}:${part}`;
}

function hasSparse(changes: Iterable<Change>): boolean {
  for (const change of changes) if (!('deleted' in change) && change.sparse !== undefined) return true;
  return false;
}

export function sequenceOf(marks: readonly OutboxMark[], shard: number): number {
  return marks.find((mark) => mark.shard === shard)?.sequence ?? 0;
}

export function withMark(marks: readonly OutboxMark[], mark: OutboxMark): OutboxMark[] {
  return [...marks.filter(({ shard }) => shard !== mark.shard), mark].sort((a, b) => a.shard - b.shard);
}
