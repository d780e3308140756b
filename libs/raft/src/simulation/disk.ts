import { SnapshotLostError, StoreWriteError } from '@nearcast/store';
import type { Mutation, Range, Reader, Row, ScanLimit, Snapshot, Store } from '@nearcast/store';
import { type Deferred, deferred } from '../driver/deferred';
import type { Random } from './random';
import type { Process } from './timeline';

/** Rows in key order. */
class Table {
  constructor(readonly rows: Row[] = []) {}

  get(key: Buffer): Buffer | undefined {
    const row = this.rows[this.seek(key)];
    return row?.key.equals(key) ? Buffer.from(row.value) : undefined;
  }

  within({ gte, lt }: Range): Row[] {
    return this.rows.slice(this.seek(gte), this.seek(lt));
  }

  scan(range: Range, limit: ScanLimit): Row[] {
    const page: Row[] = [];
    let bytes = 0;
    for (const { key, value } of limit.reverse ? this.within(range).reverse() : this.within(range)) {
      page.push({ key, value: Buffer.from(value) });
      bytes += key.length + value.length;
      if (page.length >= limit.rows || bytes > (limit.bytes ?? Infinity)) break;
    }
    return page;
  }

  apply(mutations: readonly Mutation[]): void {
    for (const { key, value } of mutations) {
      const at = this.seek(key);
      const replaced = this.rows[at]?.key.equals(key) ? 1 : 0;
      if (value === undefined) this.rows.splice(at, replaced);
      else this.rows.splice(at, replaced, { key, value: Buffer.from(value) });
    }
  }

  private seek(key: Buffer): number {
    let low = 0;
    for (let high = this.rows.length; low < high;) {
      const middle = (low + high) >> 1;
      if (this.rows[middle]!.key.compare(key) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** A database that outlives its node's processes, and fails in the ways that a Store may. */
export class SimulatedDisk {
  /** While set, every write fails. */
  refusing = false;
  /** The longest that a sync takes; the shortest is half of it. */
  syncMs = 1;
  syncs = 0;
  readonly table = new Table();
  /** The write under way, or the failed one before it. A crash may leave it on disk, whole. */
  doubtful: Mutation[] = [];

  constructor(readonly random: Random) {}

  /** Store has private members, so a class with all of its public ones still needs the cast. */
  open(process: Process): Store {
    return new SimulatedStore(this, process) as Pick<Store, keyof Store> as Store;
  }

  crash(): void {
    if (this.random.chance(0.5)) this.table.apply(this.doubtful);
    this.doubtful = [];
  }
}

class SimulatedStore implements Pick<Store, keyof Store> {
  readonly writingMs = 0;
  private readonly queue: { mutations: readonly Mutation[]; done: Deferred<void> }[] = [];
  private draining: Promise<void> | undefined;
  private error: StoreWriteError | undefined;
  private reopens = 0;
  private readonly reader: Reader;

  constructor(
    private readonly disk: SimulatedDisk,
    private readonly process: Process,
  ) {
    this.reader = this.readerOf(() => disk.table);
  }

  get failure(): StoreWriteError | undefined {
    return this.disk.refusing ? this.error : undefined;
  }

  get(key: Buffer): Promise<Buffer | undefined> {
    return this.reader.get(key);
  }

  getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    return this.reader.getMany(keys);
  }

  scan(range: Range, limit: ScanLimit): Promise<Row[]> {
    return this.reader.scan(range, limit);
  }

  snapshot(): Promise<Snapshot> {
    const { reopens } = this;
    const table = new Table([...this.disk.table.rows]);
    const reader = this.readerOf(() => {
      if (this.reopens !== reopens) throw new SnapshotLostError('the simulated disk was reopened');
      return table;
    });
    return Promise.resolve({ ...reader, close: () => Promise.resolve() });
  }

  write(mutations: readonly Mutation[]): Promise<void> {
    const done = deferred();
    this.queue.push({ mutations, done });
    this.draining ??= this.drain();
    return done.promise;
  }

  async clear(range: Range): Promise<void> {
    const rows = this.disk.table.within(range);
    for (const half of [rows.splice(0, rows.length >> 1), rows]) {
      if (half.length > 0) await this.write(half.map(({ key }) => ({ key, value: undefined })));
    }
  }

  scrub(): Promise<void> {
    return Promise.resolve();
  }

  async close(): Promise<void> {
    await this.draining;
  }

  private readerOf(table: () => Table): Reader {
    const read = async <T>(action: (table: Table) => T): Promise<T> => {
      const result = action(table());
      await this.process.sleep(this.disk.random.between(0, Math.min(this.disk.syncMs, 5)));
      return result;
    };
    return {
      get: (key) => read((rows) => rows.get(key)),
      getMany: (keys) => read((rows) => keys.map((key) => rows.get(key))),
      scan: (range, limit) => read((rows) => rows.scan(range, limit)),
    };
  }

  private async drain(): Promise<void> {
    const { disk, process } = this;
    await Promise.resolve();
    while (this.queue.length > 0 && process.alive) {
      const group = this.queue.splice(0);
      if (this.error && !disk.refusing) {
        this.error = undefined;
        this.reopens++;
      }
      if (!this.error) disk.doubtful = group.flatMap(({ mutations }) => mutations);
      await process.sleep(disk.random.between(disk.syncMs / 2, disk.syncMs));
      if (disk.refusing || this.error) {
        this.error ??= new StoreWriteError('the simulated disk refuses writes');
        for (const { done } of group) done.reject(this.error);
      } else {
        disk.table.apply(disk.doubtful.splice(0));
        disk.syncs++;
        for (const { done } of group) done.resolve();
      }
    }
    this.draining = undefined;
  }
}
