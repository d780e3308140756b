import type { Engine, Partition } from '@nearcast/engine';
import { type ReplicaState, Status, StatusError } from '@nearcast/platform';
import type { CollectionSpec, GetTotalsResponse } from '@nearcast/proto/internal';
import type { Command, StateMachine } from '@nearcast/raft';
import { decodeKey } from '@nearcast/store';
import { LRUCache } from 'lru-cache';
import { Outbox } from '../outbox/outbox';
import { applyCommand } from '../rules/apply';
import { Batch, type Outcome } from '../rules/batch';
import { JournalSource } from '../state/journal';
import type { Scope } from '../state/layout';
import type { PointTable } from '../state/point-table';
import { loadView, type View } from '../state/view';

export type Indexes = Pick<Engine, 'partition' | 'drop'>;

/** One replica's state as Raft drives it: rows on disk first, then memory, then the indexes derived from them. */
export class ShardMachine implements StateMachine<Outcome> {
  /** The totals at the latest marks in the log. */
  readonly marks = new LRUCache<string, GetTotalsResponse>({ max: 8 });
  private installing = false;
  private hasGarbage = true;

  private constructor(
    readonly shard: number,
    readonly state: ReplicaState,
    private readonly indexes: Indexes,
    /** Replaced by a snapshot install, and only then. */
    public view: View,
    /** Never replaced: a replica can be elected, and start its courier, while an install is ending. */
    readonly outbox: Outbox,
  ) {}

  static async open(shard: number, state: ReplicaState, indexes: Indexes): Promise<ShardMachine> {
    const view = await loadView(state);
    return new ShardMachine(shard, state, indexes, view, await Outbox.load(state.store, view.layout.outbox));
  }

  get appliedIndex(): number {
    return this.state.appliedIndex;
  }

  async apply(commands: readonly Command[], throughIndex: number): Promise<Outcome[]> {
    const batch = new Batch(this.shard, this.state.begin(), this.view);
    const outcomes: Outcome[] = [];
    for (const command of commands) outcomes.push(await applyCommand(batch, command));
    await batch.seal(throughIndex);
    await this.state.commit(batch.transaction, throughIndex);

    this.publish(batch);
    for (const { scope, changes } of batch.partitions.values()) {
      const spec = batch.specs.get(scope.collection);
      if (spec === undefined || changes.size === 0) continue;
      await this.partition(spec, scope.tenant).apply([...changes.values()], throughIndex);
    }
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
      this.outbox.replaceWith(outbox);
      this.hasGarbage = true;
    } finally {
      this.installing = false;
    }
  }

  /** Throws unless the rows that `view` describes are still the replica's. */
  expectView(view: View): void {
    if (this.installing || view !== this.view) {
      throw new StatusError(Status.UNAVAILABLE, 'a replica is being refilled from its leader');
    }
  }

  async consistently<T>(read: () => Promise<T>): Promise<T> {
    const { view } = this;
    const result = await read();
    this.expectView(view);
    return result;
  }

  records(scope: Scope): PointTable {
    return this.view.layout.records(this.state.store, scope);
  }

  partition(spec: CollectionSpec, tenant: string): Partition {
    this.expectView(this.view);
    const key = { shard: this.shard, collection: spec.id, part: 0 };
    const source = new JournalSource(this.state, this.view.layout, this.shard, {
      collection: spec.id,
      tenant,
    });
    return this.indexes.partition(key, { ...spec.settings, ranksTerms: false }, source);
  }

  /** Frees what no entry can read any more: dropped collections, and the rows that a snapshot replaced. */
  async sweep(): Promise<void> {
    if (!this.hasGarbage) return;
    this.hasGarbage = false;
    try {
      const { layout } = this.view;
      const { store } = this.state;
      const markers = await store.scan(layout.dropped.range(), { rows: 64 });
      this.hasGarbage ||= markers.length > 0;
      for (const { key } of markers) {
        const collection = decodeKey(key).at(-1) as number;
        await this.indexes.drop({ shard: this.shard, collection });
        await store.clear(layout.contents(collection).range());
        await store.clear(layout.journals.range(collection));
        await store.write([{ key, value: undefined }]);
      }
      await this.state.clearReplaced();
    } catch (error) {
      this.hasGarbage = true;
      throw error;
    }
  }

  private publish(batch: Batch): void {
    const { view } = this;
    view.head = batch.head;
    view.specs = batch.specs;
    for (const [collection, tally] of batch.tallies) view.tallies.set(collection, tally);
    for (const collection of batch.dropped) view.tallies.delete(collection);
    this.hasGarbage ||= batch.dropped.length > 0;
    for (const [name, totals] of batch.marks) this.marks.set(name, totals);
    this.outbox.add(batch.queued);
    for (const mark of batch.delivered) this.outbox.remove(mark);
  }
}
