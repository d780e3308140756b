import type { Change, PartitionSource, Point } from '@nearcast/engine';
import type { ReplicaState } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import { PointIds } from '@nearcast/proto/internal';
import { decodeKey, encodeKey, pages } from '@nearcast/store';
import type { Layout, Scope } from './layout';
import { type FullPoint, hasCopyOn } from './point-table';

const SCAN_PAGE = { rows: 1024, bytes: 4 * 1024 * 1024 };
/** Journal rows are keyed by log index. This key holds the index up to which they have been trimmed. */
const FLOOR = 'floor';

/** Feeds one partition from the replica's rows: the copies from other homes, and the records that belong here. */
export class JournalSource implements PartitionSource {
  constructor(
    private readonly state: ReplicaState,
    private readonly layout: Layout,
    private readonly shard: number,
    private readonly scope: Scope,
  ) {}

  logIndex(): number {
    return this.state.appliedIndex;
  }

  timeMs(): number {
    return 0;
  }

  async *scan(): AsyncIterable<Point[]> {
    const { layout, scope, state } = this;
    for await (const page of layout.records(state.store, scope).pages(SCAN_PAGE)) {
      yield* this.ownCopies(page.filter((row) => hasCopyOn(row.stored, this.shard)).map((row) => row.id));
    }
    for await (const page of layout.copies(state.store, scope).pages(SCAN_PAGE)) {
      yield* this.foreignCopies(page.map((row) => row.id));
    }
  }

  async changesSince(logIndex: number): Promise<AsyncIterable<Change[]> | undefined> {
    return logIndex < (await this.floor()) ? undefined : this.replay(logIndex);
  }

  async checkpointed(logIndex: number): Promise<void> {
    const floor = await this.floor();
    if (logIndex <= floor) return;
    const journal = this.layout.journal(this.scope);
    await this.state.store.write([{ key: journal.key(FLOOR), value: encodeKey(logIndex) }]);
    await this.state.store.clear({ gte: journal.key(0), lt: journal.key(logIndex + 1) });
  }

  private async floor(): Promise<number> {
    const value = await this.state.store.get(this.layout.journal(this.scope).key(FLOOR));
    return value === undefined ? 0 : (decodeKey(value)[0] as number);
  }

  private async *replay(logIndex: number): AsyncIterable<Change[]> {
    const journal = this.layout.journal(this.scope);
    const range = { gte: journal.key(logIndex + 1), lt: journal.key(FLOOR) };
    for await (const page of pages(this.state.store, range, { rows: 256, bytes: 64 * 1024 })) {
      const unseen = new Set(page.flatMap((row) => PointIds.decode(row.value).ids));
      for (const find of [this.ownCopies.bind(this), this.foreignCopies.bind(this)]) {
        for await (const points of find([...unseen])) {
          for (const point of points) unseen.delete(point.id);
          yield points;
        }
      }
      yield [...unseen].map((id) => ({ id, deleted: true }));
    }
  }

  private async *ownCopies(ids: string[]): AsyncIterable<Point[]> {
    for await (const points of this.layout.records(this.state.store, this.scope).existing(ids)) {
      yield points.filter((point) => hasCopyOn(point.stored, this.shard)).map(toIndexed);
    }
  }

  private async *foreignCopies(ids: string[]): AsyncIterable<Point[]> {
    for await (const points of this.layout.copies(this.state.store, this.scope).existing(ids)) {
      yield points.map(toIndexed);
    }
  }
}

export function toIndexed({ id, stored, vector }: FullPoint): Point {
  return { id, version: stored.version, vector, payload: stored.payload ?? NO_BYTES };
}
