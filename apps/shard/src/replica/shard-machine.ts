import { isDeepStrictEqual } from 'node:util';
import type { Partition, PartitionKey } from '@nearcast/engine';
import { type ReplicaState, Status, StatusError } from '@nearcast/platform';
import type { GetTotalsResponse } from '@nearcast/proto/internal';
import type { Command, StateMachine } from '@nearcast/raft';
import { decodeKey } from '@nearcast/store';
import { LRUCache } from 'lru-cache';
import { Outbox } from '../outbox/outbox';
import { applyCommands } from '../rules/apply';
import { Batch, type Outcome } from '../rules/batch';
import { Pace } from '../rules/pace';
import { type NodeClock, ShardClock, systemClock } from '../state/clock';
import type { EdgeTable } from '../state/edge-table';
import { journaledScopes } from '../state/journal';
import { RECORDS, type Scope, SPREAD, tenantKey } from '../state/layout';
import type { PointTable } from '../state/point-table';
import { loadView, setTally, type View } from '../state/view';
import { Gate } from './gate';
import { Ownership } from './ownership';
import { type Indexes, Partitions } from './partitions';

/** Swept side by side, so that they share their syncs. */
const MARKERS_A_SWEEP = 64;

/** One replica's state as Raft drives it: rows on disk first, then memory, then the indexes derived from them. */
export class ShardMachine implements StateMachine<Outcome> {
  /** The totals at the latest marks in the log. */
  readonly marks = new LRUCache<string, GetTotalsResponse>({ max: 8 });
  readonly gate = new Gate();
  readonly ownership = new Ownership(() => this.view.slots);
  /** If this replica has none for a move, its pass starts again, which does no harm. */
  inventory: Batch['inventory'];
  /** Replaced along with the view. */
  partitions: Partitions;
  private installing = false;
  private isAbandoned = false;
  /** Those that were broken off count too. */
  private endedInstalls = 0;
  private hasGarbage = true;

  private constructor(
    readonly shard: number,
    readonly state: ReplicaState,
    private readonly indexes: Indexes,
    readonly clock: ShardClock,
    /** Replaced by a snapshot install, and only then. */
    public view: View,
    /** Never replaced: a replica can be elected, and start its courier, while an install is ending. */
    readonly outbox: Outbox,
  ) {
    this.partitions = this.partitionsOf(view);
  }

  static async open(
    shard: number,
    state: ReplicaState,
    indexes: Indexes,
    nodeClock: NodeClock = systemClock,
  ): Promise<ShardMachine> {
    const view = await loadView(state);
    const clock = new ShardClock(nodeClock, view.head.timeMs, await state.store.get(view.layout.clockOffset));
    return new ShardMachine(
      shard,
      state,
      indexes,
      clock,
      view,
      await Outbox.load(state.store, view.layout.outbox),
    );
  }

  get appliedIndex(): number {
    return this.state.appliedIndex;
  }

  async apply(commands: readonly Command[], lastIndex: number): Promise<Outcome[]> {
    const batch = new Batch(this.shard, this.state.begin(), this.view, new Pace(this.clock.node));
    const outcomes = await applyCommands(batch, commands);
    const throughIndex = outcomes.length < commands.length ? batch.logIndex : lastIndex;
    await batch.seal(throughIndex, this.partitions.wantsRecords);
    const tenants = new Set(batch.tenants.keys());
    for (const { part } of batch.partitions.values()) {
      if (part.part === RECORDS) tenants.add(tenantKey(part.collection, SPREAD));
    }
    const write = async (): Promise<void> => {
      await this.commit(batch, throughIndex);
      this.publish(batch, throughIndex);
      await this.index(batch, throughIndex);
    };
    await this.gate.write(
      tenants,
      batch.shiftsSlots ? () => this.ownership.shift(batch.slots, write) : write,
    );
    return outcomes;
  }

  openSnapshot(): ReturnType<StateMachine<Outcome>['openSnapshot']> {
    return this.state.openSnapshot();
  }

  /** The checkpoints go first: a crash may leave old rows without an index, never new rows with an old one. */
  async installSnapshot(index: number, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    this.installing = true;
    try {
      await this.indexes.drop({ shard: this.shard });
      await this.state.installSnapshot(index, chunks);
      const view = await loadView(this.state);
      const outbox = await Outbox.load(this.state.store, view.layout.outbox);
      this.view = view;
      this.partitions = this.partitionsOf(view);
      this.clock.observe(view.head.timeMs);
      this.outbox.replaceWith(outbox);
    } finally {
      this.installing = false;
      this.endedInstalls++;
      this.hasGarbage = true;
    }
  }

  /** Called before the rows are erased, so that a read which is still running fails instead of missing points. */
  abandon(): void {
    this.isAbandoned = true;
  }

  /** Throws unless the rows that `view` describes are still the replica's. */
  expectView(view: View): void {
    if (this.isAbandoned) throw new StatusError(Status.UNAVAILABLE, 'a replica has moved to another node');
    if (this.installing || view !== this.view) throw beingRefilled();
  }

  /** Returns a check that throws if a snapshot, or a part of one, may have been written since this call. */
  watchInstalls(): () => void {
    const { endedInstalls } = this;
    return () => {
      if (this.installing || this.endedInstalls !== endedInstalls) throw beingRefilled();
    };
  }

  async consistently<T>(read: () => Promise<T>): Promise<T> {
    const { view } = this;
    const result = await read();
    this.expectView(view);
    return result;
  }

  table(scope: Scope): PointTable {
    return this.view.layout.table(this.state.store, scope);
  }

  edges(scope: Scope): EdgeTable {
    return this.view.layout.edges(this.state.store, scope);
  }

  /** Undefined for a partition whose collection or tenant is gone. */
  partitionAt(key: PartitionKey): Promise<Partition | undefined> {
    return this.partitions.find(key);
  }

  /** The partitions whose journals name any point. */
  async *journaledPartitions(): AsyncIterable<PartitionKey> {
    for await (const scope of journaledScopes(this.state.store, this.view.layout))
      yield { shard: this.shard, ...scope };
  }

  /** Notes how the wall clock stands to the shard's time, in case it has jumped since the last batch. */
  saveClock(): Promise<void> {
    return this.clock.saveWith(this.view.layout.clockOffset, async (rows) => {
      if (rows.length > 0) await this.state.store.write(rows);
    });
  }

  /**
   * Frees some of what no entry can read any more: dropped collections, deleted tenants, the rows that a snapshot
   * replaced, and those of one that was broken off. Returns whether there may be more.
   */
  async sweep(): Promise<boolean> {
    if (!this.hasGarbage) return false;
    this.hasGarbage = false;
    try {
      if (await this.sweepSome()) this.hasGarbage = true;
      return this.hasGarbage;
    } catch (error) {
      this.hasGarbage = true;
      throw error;
    }
  }

  /** Resolves once none of that is left. */
  async sweepAll(): Promise<void> {
    while (await this.sweepSome());
  }

  /** A marker goes last, so a crash or a snapshot leaves it with whatever remains. */
  private async sweepSome(): Promise<boolean> {
    const { view, shard } = this;
    const { layout } = view;
    const { store } = this.state;
    const markers = await store.scan(layout.dropped.range(), { rows: MARKERS_A_SWEEP });
    // A marker can be read before its batch is published, and until then a read may still open the partition.
    await this.gate.settled();
    const sweeps = markers.map(async ({ key }) => {
      const owner = decodeKey(key.subarray(layout.dropped.prefix.length)) as [number, number?];
      const [collection, part] = owner;
      await this.indexes.drop(part === undefined ? { shard, collection } : { shard, collection, part });
      const parts = owner.filter((number) => number !== undefined);
      await Promise.all([
        store.clear(layout.contents(...parts).range()),
        store.clear(layout.journals.range(...parts)),
      ]);
      await store.write([{ key, value: undefined }]);
    });
    await Promise.all(sweeps);
    if (markers.length > 0) return true;
    await this.state.clearOtherGenerations();
    return view !== this.view;
  }

  private partitionsOf(view: View): Partitions {
    const { shard, clock } = this;
    const expectView = (): void => this.expectView(view);
    return new Partitions(this.indexes, { shard, store: this.state.store, view, clock, expectView });
  }

  private commit({ layout, transaction, head }: Batch, throughIndex: number): Promise<void> {
    return this.clock.saveWith(
      layout.clockOffset,
      (rows) => {
        for (const { key, value } of rows) transaction.put(key, value!);
        return this.state.commit(transaction, throughIndex);
      },
      head.timeMs,
    );
  }

  private publish(batch: Batch, throughIndex: number): void {
    const { view } = this;
    for (const [id, { settings, moving }] of batch.specs === view.specs ? [] : batch.specs) {
      const before = view.specs.get(id);
      if (
        before !== undefined &&
        ((before.moving && !moving) || !isDeepStrictEqual(before.settings, settings))
      )
        this.partitions.noteNewSettings(id);
    }
    view.logIndex = throughIndex;
    view.head = batch.head;
    view.specs = batch.specs;
    view.keys = batch.keys;
    view.slots = batch.slots;
    this.inventory = batch.slots.departure && (batch.inventory ?? this.inventory);
    this.clock.observe(batch.head.timeMs);
    for (const [collection, tally] of batch.tallies) setTally(view, collection, tally);
    for (const [key, record] of batch.tenants) view.tenants.publish(key, record);
    for (const collection of batch.newlyJournaled) view.journaled.add(collection);
    for (const collection of batch.droppedCollections) {
      setTally(view, collection, undefined);
      view.journaled.delete(collection);
    }
    this.hasGarbage ||= batch.leavesGarbage;
    for (const [name, totals] of batch.marks) this.marks.set(name, totals);
    this.outbox.add(batch.queued);
    for (const mark of batch.delivered) this.outbox.remove(mark);
  }

  private async index(batch: Batch, throughIndex: number): Promise<void> {
    const { partitions } = this;
    for (const { part, changes } of batch.partitions.values()) {
      const spec = batch.specs.get(part.collection);
      if (spec === undefined || changes.size === 0) continue;
      if (part.part === RECORDS && !partitions.wantsRecords(spec)) continue;
      if (batch.pace.isSpent) await batch.pace.rest();
      await partitions.get(part).apply([...changes.values()], throughIndex);
    }
  }
}

function beingRefilled(): StatusError {
  return new StatusError(Status.UNAVAILABLE, 'a replica is being refilled from its leader');
}
