import { mkdir } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { Database, type Tuning } from './database';
import { rootCause, SnapshotLostError, StoreWriteError } from './errors';
import { checkFormat, type Format, writeFormat } from './format';
import { rangeAfter } from './ranges';
import { probeRoom, removeProbe } from './room';
import type { Mutation, Range, Reader, Row, ScanLimit, Snapshot } from './rows';
import { removeOldInfoLog, rewriteTables } from './scrub';

export interface StoreOptions extends Tuning {
  /** Stored on creation. A folder of another name or a newer version is refused; an older one is raised. */
  format: Format;
  onSync?: (seconds: number, bytes: number) => void;
}

interface QueuedWrite {
  mutations: readonly Mutation[];
  bytes: number;
  /** Whether a failure must leave no trace. */
  atomic: boolean;
  resolve: () => void;
  reject: (error: Error) => void;
}

/** What stands between a failed write and the next one. */
interface Fault {
  error: StoreWriteError;
  keys: Buffer[];
  /** What `keys` held before the failed write; read before the old handle closes. */
  before: (Buffer | undefined)[] | undefined;
}

/** A commit takes on no further write past these, so that its first writers are not kept long. */
const GROUP_ROWS = 32_768;
const GROUP_BYTES = 16 << 20;
const CLEARED_ROWS_PER_SYNC = 4096;
const RECOVERY_INTERVAL_MS = 250;
const SNAPSHOT_POLL_MS = 20;

/**
 * A LevelDB database whose writes are atomic, synced and ordered.
 *
 * After a write error LevelDB may append behind a torn record, and its recovery would drop all that follows.
 * So the database is reopened before the next write. The old handle serves reads until the disk has room
 * for that. Reopening can bring the failed write back from LevelDB's log, so it is undone before reads resume.
 */
export class Store implements Reader {
  private readonly queue: QueuedWrite[] = [];
  private draining: Promise<void> | undefined;
  private fault: Fault | undefined;
  private recoveryTimer: NodeJS.Timeout | undefined;
  /** Set while reads must wait. It never rejects. */
  private reopening: Promise<void> | undefined;
  private readonly reads = new Set<Promise<unknown>>();
  private readonly snapshots = new Set<Snapshot>();
  /** A reopening that is to come between two commits. */
  private renewal: (() => Promise<void>) | undefined;
  private lastScrub: Promise<unknown> = Promise.resolve();
  private closing: Promise<void> | undefined;
  private writingSinceMs: number | undefined;

  private constructor(
    private readonly folder: string,
    private readonly options: StoreOptions,
    /** Undefined after a reopen that failed, until one succeeds. */
    private database: Database | undefined,
  ) {}

  static async open(folder: string, options: StoreOptions): Promise<Store> {
    await mkdir(folder, { recursive: true });
    if (!(await checkFormat(folder, options.format))) await writeFormat(folder, options.format);
    const database = await Database.open(folder, options);
    await removeProbe(folder);
    return new Store(folder, options, database);
  }

  /** Set while the disk refuses writes. It clears unaided, whether or not anything is written. */
  get failure(): StoreWriteError | undefined {
    return this.fault?.error;
  }

  /** How long the commit that is under way has taken so far. */
  get writingMs(): number {
    return this.writingSinceMs === undefined ? 0 : performance.now() - this.writingSinceMs;
  }

  get(key: Buffer): Promise<Buffer | undefined> {
    return this.read((database) => database.reader().get(key));
  }

  getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    return this.read((database) => database.reader().getMany(keys));
  }

  scan(range: Range, limit: ScanLimit): Promise<Row[]> {
    return this.read((database) => database.reader().scan(range, limit));
  }

  /** Sees every write that resolved before the call. A reopen ends it with SnapshotLostError. */
  snapshot(): Promise<Snapshot> {
    return this.read((origin) => {
      const snapshot = origin.snapshot();
      this.snapshots.add(snapshot);
      const read = <T>(action: () => Promise<T>): Promise<T> =>
        this.read((database) => {
          if (database === origin) return action();
          throw new SnapshotLostError(
            `the snapshot ended when ${this.folder} was reopened after a write error`,
          );
        });
      return Promise.resolve<Snapshot>({
        get: (key) => read(() => snapshot.get(key)),
        getMany: (keys) => read(() => snapshot.getMany(keys)),
        scan: (range, limit) => read(() => snapshot.scan(range, limit)),
        close: () => snapshot.close().finally(() => this.snapshots.delete(snapshot)),
      });
    });
  }

  /**
   * Atomic, synced and in call order; concurrent calls share one commit. The buffers must not change until it
   * settles. Rejects with StoreWriteError, which does not stop writes queued behind it from being tried.
   */
  write(mutations: readonly Mutation[]): Promise<void> {
    return this.enqueue(mutations, true);
  }

  /** Deletes a range in bounded, synced batches. Not atomic: a failure leaves some of it. */
  async clear(range: Range): Promise<void> {
    for (let rest = range; ;) {
      const keys = await this.read((database) => database.keys(rest, CLEARED_ROWS_PER_SYNC));
      const last = keys.at(-1);
      if (last === undefined) return;
      const deletions = keys.map((key) => ({ key, value: undefined }));
      await this.enqueue(deletions, false);
      rest = rangeAfter(rest, last);
    }
  }

  /**
   * Afterwards no file holds a key or a value that was deleted or replaced before the call. It rewrites the whole
   * database while reads and writes go on, and waits for snapshots to be closed.
   */
  scrub(): Promise<void> {
    const scrubbed = this.lastScrub.then(async () => {
      const older = [...this.snapshots];
      await Promise.allSettled(this.reads);
      while (older.some((snapshot) => this.snapshots.has(snapshot))) await this.pause();
      await rewriteTables({
        write: (mutations) => this.write(mutations),
        compact: (range) => this.read((database) => database.compact(range)),
        tables: () => this.read((database) => Promise.resolve(database.tables())),
      });
      while (!(await this.renew())) await this.pause();
      await removeOldInfoLog(this.folder);
    });
    this.lastScrub = scrubbed.catch(() => undefined);
    return scrubbed;
  }

  /** Finishes the reads and writes already asked for, and refuses new ones. */
  close(): Promise<void> {
    this.closing ??= (async () => {
      await this.draining;
      clearTimeout(this.recoveryTimer);
      await this.closeDatabase();
    })();
    return this.closing;
  }

  private async read<T>(action: (database: Database) => Promise<T>): Promise<T> {
    while (this.reopening) await this.reopening;
    if (this.closing) throw this.closedError();
    if (this.database === undefined) throw this.fault!.error;
    const reading = action(this.database);
    this.reads.add(reading);
    try {
      return await reading;
    } finally {
      this.reads.delete(reading);
    }
  }

  private async pause(): Promise<void> {
    if (this.closing) throw this.closedError();
    await sleep(SNAPSHOT_POLL_MS);
  }

  /** Reopens the database for a new manifest, as the old one names keys of tables that are gone. Ends no snapshot. */
  private async renew(): Promise<boolean> {
    if (this.snapshots.size > 0) return false;
    await probeRoom(this.folder);
    return new Promise((resolve, reject) => {
      if (this.closing) throw this.closedError();
      this.renewal = () => this.reopenUnlessInUse().then(resolve, reject);
      this.draining ??= this.drain();
    });
  }

  private async reopenUnlessInUse(): Promise<boolean> {
    if (this.fault) throw this.fault.error;
    if (this.snapshots.size > 0) return false;
    try {
      await this.reopenHoldingReads([], []);
      return true;
    } catch (cause) {
      this.fault = { error: this.writeError(cause), keys: [], before: [] };
      throw this.fault.error;
    }
  }

  private enqueue(mutations: readonly Mutation[], atomic: boolean): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.closing) throw this.closedError();
      let bytes = 0;
      for (const { key, value } of mutations) bytes += key.length + (value?.length ?? 0);
      this.queue.push({ mutations, bytes, atomic, resolve, reject });
      this.draining ??= this.drain();
    });
  }

  private async drain(): Promise<void> {
    // The callers of one synchronous run share the first commit.
    await Promise.resolve();
    while (this.queue.length > 0 || this.renewal) {
      const { renewal } = this;
      this.renewal = undefined;
      if (renewal) await renewal();
      if (this.fault) await this.recover(this.fault);
      if (this.fault) for (const write of this.queue.splice(0)) write.reject(this.fault.error);
      else await this.commit(this.takeGroup());
    }
    this.draining = undefined;
    clearTimeout(this.recoveryTimer);
    if (this.fault) {
      const retry = (): void => void this.write([]).catch(() => undefined);
      this.recoveryTimer = setTimeout(retry, RECOVERY_INTERVAL_MS).unref();
    }
  }

  private takeGroup(): QueuedWrite[] {
    let count = 0;
    let rows = 0;
    let bytes = 0;
    for (const write of this.queue) {
      rows += write.mutations.length;
      bytes += write.bytes;
      if (count > 0 && (rows > GROUP_ROWS || bytes > GROUP_BYTES)) break;
      count++;
    }
    return this.queue.splice(0, count);
  }

  private async commit(group: QueuedWrite[]): Promise<void> {
    const mutations = group.length === 1 ? group[0]!.mutations : group.flatMap((write) => write.mutations);
    const startMs = (this.writingSinceMs = performance.now());
    try {
      if (mutations.length > 0) await this.database!.write(mutations);
    } catch (cause) {
      const keys = group.flatMap((write) => (write.atomic ? write.mutations.map(({ key }) => key) : []));
      this.fault = { error: this.writeError(cause), keys, before: undefined };
      for (const write of group) write.reject(this.fault.error);
      return;
    } finally {
      this.writingSinceMs = undefined;
    }
    for (const write of group) write.resolve();
    if (mutations.length > 0) {
      const bytes = group.reduce((sum, write) => sum + write.bytes, 0);
      this.options.onSync?.((performance.now() - startMs) / 1000, bytes);
    }
  }

  private async recover(fault: Fault): Promise<void> {
    try {
      await probeRoom(this.folder);
      fault.before ??= await this.database!.reader().getMany(fault.keys);
      await this.reopenHoldingReads(fault.keys, fault.before);
      this.fault = undefined;
    } catch (cause) {
      fault.error = this.writeError(cause);
    }
  }

  private async reopenHoldingReads(keys: Buffer[], before: (Buffer | undefined)[]): Promise<void> {
    const reopened = this.reopen(keys, before);
    this.reopening = reopened.catch(() => undefined).then(() => (this.reopening = undefined));
    await this.reopening;
    await reopened;
  }

  private async reopen(keys: Buffer[], before: (Buffer | undefined)[]): Promise<void> {
    await this.closeDatabase();
    const database = await Database.open(this.folder, this.options);
    try {
      const after = await database.reader().getMany(keys);
      const undo = keys
        .map((key, i) => ({ key, value: before[i] }))
        .filter(({ value }, i) => (value ? !after[i]?.equals(value) : after[i] !== undefined));
      if (undo.length > 0) await database.write(undo);
    } catch (error) {
      await database.close();
      throw error;
    }
    this.database = database;
  }

  private async closeDatabase(): Promise<void> {
    await Promise.allSettled(this.reads);
    const database = this.database;
    this.database = undefined;
    this.snapshots.clear();
    await database?.close();
  }

  private writeError(cause: unknown): StoreWriteError {
    const reason = String(rootCause(cause).message);
    return new StoreWriteError(`the disk refuses writes to ${this.folder}: ${reason}`, { cause });
  }

  private closedError(): Error {
    return new Error(`the store in ${this.folder} is closed`);
  }
}
