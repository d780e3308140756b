import type { Change, PartitionSource, Point } from '@nearcast/engine';
import { isTrailId, type StateStore } from '@nearcast/platform';
import { NO_BYTES, NO_FLOATS } from '@nearcast/proto';
import type { PartTotals, StoredPoint } from '@nearcast/proto/internal';
import type { ShardClock } from './clock';
import { Journal } from './journal';
import { COPIES, type Part, RECORDS, SPREAD } from './layout';
import { type FullPoint, hasCopyOn, type PointTable, TINY_POINTS } from './point-table';
import { emptyTally } from './tally';
import type { View } from './view';

const SCAN_PAGE = { rows: 1024, bytes: 4 * 1024 * 1024 };

/** A table, and which of its points a partition takes. */
interface Feed {
  table: PointTable;
  takes(stored: StoredPoint): boolean;
}

/** Feeds one partition from the replica's rows. Making one reads nothing. */
export class RowSource implements PartitionSource {
  constructor(
    private readonly home: { shard: number; store: StateStore; view: View; clock: ShardClock },
    private readonly part: Part,
  ) {}

  logIndex(): number {
    return this.home.view.logIndex;
  }

  timeMs(): number {
    return this.home.clock.readTimeMs;
  }

  async *scan(): AsyncIterable<Point[]> {
    const { part } = this.part;
    // Most whole tenants are tiny, and their first search waits for this.
    const isTiny = this.part.tenant !== SPREAD && (await this.size()) <= TINY_POINTS;
    const all = isTiny ? await this.feeds()[0]!.table.allIfTiny() : undefined;
    if (all !== undefined) {
      yield all.filter(({ id }) => !isTrailId(id)).map((point) => toIndexed(part, point));
      return;
    }
    for (const feed of this.feeds()) {
      for await (const page of feed.table.pages(SCAN_PAGE)) {
        const taken = page.filter((row) => feed.takes(row.stored) && !isTrailId(row.id));
        if (part === RECORDS) yield taken.map((row) => toIndexed(part, { ...row, vector: NO_FLOATS }));
        else
          yield* this.read(
            feed,
            taken.map((row) => row.id),
          );
      }
    }
  }

  async changesSince(logIndex: number): Promise<AsyncIterable<Change[]> | undefined> {
    if ((await this.totals()).changedAt <= logIndex) return this.replay([]);
    const ids = this.hasJournal ? await this.journal().idsAfter(logIndex) : undefined;
    return ids && this.replay(ids);
  }

  async size(): Promise<number> {
    const { points, trail } = await this.totals();
    return points - (trail?.entries ?? 0);
  }

  async countChanges(logIndex: number, limit: number): Promise<number> {
    const { changedAt, points } = await this.totals();
    if (changedAt <= logIndex) return 0;
    return this.hasJournal ? this.journal().countAfter(logIndex, limit) : Math.max(1, points);
  }

  checkpointed(logIndex: number): Promise<void> {
    return this.journal().trim(logIndex);
  }

  private get hasJournal(): boolean {
    return this.part.part !== RECORDS || this.home.view.journaled.has(this.part.collection);
  }

  private journal(): Journal {
    return new Journal(this.home.store, this.home.view.layout.journal(this.part));
  }

  /** Read anew each time, because the engine may keep a source for longer than one call. */
  private async totals(): Promise<Pick<PartTotals, 'points' | 'changedAt' | 'trail'>> {
    const { tallies, tenants } = this.home.view;
    const { collection, part, tenant } = this.part;
    if (tenant !== SPREAD) {
      const record = await tenants.get(this.part);
      return record.part === part ? record.totals : { points: 0, changedAt: Infinity };
    }
    const { records, guests, copies } = tallies.get(collection) ?? emptyTally();
    if (part === RECORDS) return records;
    return { points: copies, changedAt: Math.max(records.changedAt, guests.changedAt) };
  }

  private async *replay(pages: AsyncIterable<string[]> | string[][]): AsyncIterable<Change[]> {
    for await (const ids of pages) {
      const unseen = new Set(ids);
      for (const feed of this.feeds()) {
        for await (const points of this.read(feed, [...unseen])) {
          for (const point of points) unseen.delete(point.id);
          yield points;
        }
      }
      yield [...unseen].map((id) => ({ id, deleted: true }));
    }
  }

  private feeds(): Feed[] {
    const { shard, store, view } = this.home;
    const own = { table: view.layout.table(store, this.part), takes: () => true };
    if (this.part.part !== COPIES) return [own];
    const records = view.layout.table(store, { ...this.part, part: RECORDS });
    return [{ table: records, takes: (stored) => hasCopyOn(stored, shard) }, own];
  }

  private async *read(feed: Feed, ids: string[]): AsyncIterable<Point[]> {
    const { part } = this.part;
    for await (const points of feed.table.existing(ids, part !== RECORDS)) {
      yield points.filter((point) => feed.takes(point.stored)).map((point) => toIndexed(part, point));
    }
  }
}

/** The spread tenant's vectors are indexed with its copies, and its sparse vectors with its records. */
export function toIndexed(part: number, { id, stored, vector }: FullPoint): Point {
  return {
    id,
    version: stored.version,
    vector: part === RECORDS ? NO_FLOATS : vector,
    payload: stored.payload ?? NO_BYTES,
    sparse: part === COPIES || stored.sparse.length === 0 ? undefined : stored.sparse,
    expiresAtMs: stored.expiresAtMs === 0 ? undefined : stored.expiresAtMs,
  };
}
