import { ReplicaHead, StateRows } from '@nearcast/proto/internal';
import { encodeKey, pages, type Reader, type Store } from '@nearcast/store';
import { Keyspace } from './keyspace';
import { Transaction } from './transaction';

export type StateStore = Reader & Pick<Store, 'write' | 'clear' | 'snapshot' | 'failure'>;

const SNAPSHOT_PAGE = { rows: 4096, bytes: 1024 * 1024 };

/**
 * One replica's part of a node's state store.
 *
 *   (group, 'head')                            ReplicaHead
 *   (group, 'data', generation, 'rows', ...)   the same on every replica, and what a snapshot carries
 *   (group, 'data', generation, 'local', ...)  this replica's own notes, void after a snapshot install
 */
export class ReplicaState {
  rows: Keyspace;
  local: Keyspace;
  private isInstalling = false;
  private lastClearing: Promise<unknown> = Promise.resolve();

  private constructor(
    readonly store: StateStore,
    private readonly keys: Keyspace,
    private head: ReplicaHead,
  ) {
    this.rows = keys.within('data', head.generation, 'rows');
    this.local = keys.within('data', head.generation, 'local');
  }

  static async open(store: StateStore, group: number): Promise<ReplicaState> {
    const keys = new Keyspace(encodeKey(group));
    const stored = await store.get(keys.key('head'));
    const state = new ReplicaState(store, keys, ReplicaHead.decode(stored ?? Buffer.alloc(0)));
    await state.clearOtherGenerations();
    return state;
  }

  get appliedIndex(): number {
    return this.head.appliedIndex;
  }

  private get generation(): number {
    return this.head.generation;
  }

  begin(): Transaction {
    return new Transaction(this.store);
  }

  /** Writes the transaction and the applied index in one synced batch. */
  async commit(transaction: Transaction, appliedIndex: number): Promise<void> {
    const head = { ...this.head, appliedIndex };
    transaction.put(this.keys.key('head'), ReplicaHead.encode(head));
    await this.store.write(transaction.mutations());
    this.head = head;
  }

  async openSnapshot(): Promise<{ chunks: AsyncIterable<Uint8Array>; close(): Promise<void> }> {
    const { rows } = this;
    const snapshot = await this.store.snapshot();
    async function* chunks(): AsyncIterable<Uint8Array> {
      for await (const page of pages(snapshot, rows.range(), SNAPSHOT_PAGE)) {
        yield StateRows.encode({
          rows: page.map(({ key, value }) => ({ key: key.subarray(rows.prefix.length), value })),
        });
      }
    }
    return { chunks: chunks(), close: () => snapshot.close() };
  }

  /** Fills the next generation beside the present one, then switches to it in one write. */
  async installSnapshot(index: number, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    this.isInstalling = true;
    try {
      await this.clearUnfinished();
      const generation = this.generation + 1;
      const { prefix } = this.keys.within('data', generation, 'rows');
      for await (const chunk of chunks) {
        const { rows } = StateRows.decode(chunk);
        await this.store.write(rows.map(({ key, value }) => ({ key: Buffer.concat([prefix, key]), value })));
      }
      await this.switchTo({ generation, appliedIndex: index });
    } finally {
      this.isInstalling = false;
    }
  }

  /** The switch comes first, so that a crash leaves an empty replica and rows that `open` clears. */
  async erase(): Promise<void> {
    await this.clearUnfinished();
    await this.switchTo({ generation: this.generation + 1, appliedIndex: 0 });
    await this.clearOtherGenerations();
  }

  /** Frees the rows that a snapshot has replaced, and those of an install that was broken off. */
  async clearOtherGenerations(): Promise<void> {
    await this.store.clear({ gte: this.keys.key('data'), lt: this.keys.key('data', this.generation) });
    if (!this.isInstalling) await this.clearUnfinished();
  }

  /** One at a time, so that none is still running once an install has begun to write. */
  private clearUnfinished(): Promise<void> {
    const cleared = this.lastClearing.then(() =>
      this.store.clear(this.keys.range('data', this.generation + 1)),
    );
    this.lastClearing = cleared.catch(() => undefined);
    return cleared;
  }

  private async switchTo(head: ReplicaHead): Promise<void> {
    await this.store.write([{ key: this.keys.key('head'), value: ReplicaHead.encode(head) }]);
    this.head = head;
    this.rows = this.keys.within('data', head.generation, 'rows');
    this.local = this.keys.within('data', head.generation, 'local');
  }
}
