import { Level } from 'level';
import { BatchWriter, type NativeBatch, ROWS_PER_TURN } from './batch';
import { unseal } from './checksum';
import { CorruptionError, rootCause, StoreOpenError } from './errors';
import { HeldFiles } from './held-files';
import type { Mutation, Range, Reader, Row, ScanLimit, Snapshot } from './rows';
import { parseTables, type Tables } from './scrub';

/** In Node, `level` is `classic-level`, whose own methods its types leave out. */
type LevelDb = Level<Buffer, Buffer> & {
  compactRange(start: Buffer, end: Buffer): Promise<void>;
  getProperty(name: string): string;
};
type LevelSnapshot = ReturnType<LevelDb['snapshot']>;

export interface Tuning {
  writeBufferBytes?: number;
  cacheBytes?: number;
}

const DEFAULT_PAGE_BYTES = 4 << 20;
/** LevelDB's binding reserves memory for every row asked for, and aborts the process if it cannot. */
const MAX_PAGE_ROWS = 100_000;

/** One opening of a LevelDB folder, with checksummed values. The caller keeps one write in flight. */
export class Database {
  private readonly writer: BatchWriter;
  private readonly held: HeldFiles;

  private constructor(private readonly level: LevelDb) {
    this.writer = new BatchWriter(() => level.batch() as unknown as NativeBatch);
    this.held = new HeldFiles(level.location);
  }

  static async open(folder: string, tuning: Tuning): Promise<Database> {
    const level = new Level<Buffer, Buffer>(folder, {
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
      // Vectors do not compress, and uncompressed tables are read in place from their mapping.
      compression: false,
      // Large enough that a bulk load makes few tables to merge.
      writeBufferSize: tuning.writeBufferBytes ?? 32 << 20,
      cacheSize: tuning.cacheBytes ?? 8 << 20,
      maxFileSize: 32 << 20,
      maxOpenFiles: 200,
    }) as LevelDb;
    try {
      await level.open();
    } catch (error) {
      const { code, message } = rootCause(error);
      if (code === 'LEVEL_LOCKED') {
        throw new StoreOpenError(`${folder} is in use by another process; stop it or use another folder`);
      }
      const Failure = code === 'LEVEL_CORRUPTION' ? CorruptionError : StoreOpenError;
      throw new Failure(`cannot open ${folder}: ${String(message)}`);
    }
    return new Database(level);
  }

  reader(): Reader {
    return new LevelReader(this.level, undefined);
  }

  snapshot(): Snapshot {
    return new LevelReader(this.level, this.level.snapshot());
  }

  keys(range: Range, rows: number): Promise<Buffer[]> {
    return this.level.keys({ ...range, limit: rows }).all();
  }

  /** Atomic and synced. */
  write(mutations: readonly Mutation[]): Promise<void> {
    return this.writer.write(mutations);
  }

  compact(range: Range): Promise<void> {
    return this.level.compactRange(range.gte, range.lt);
  }

  tables(): Tables {
    return parseTables(this.level.getProperty('leveldb.sstables'));
  }

  async close(): Promise<void> {
    await this.level.close().finally(() => this.held.close());
  }
}

class LevelReader implements Snapshot {
  private readonly options: { snapshot: LevelSnapshot | undefined };

  constructor(
    private readonly level: LevelDb,
    snapshot: LevelSnapshot | undefined,
  ) {
    this.options = { snapshot };
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    return this.verified(key, await this.level.get(key, this.options).catch(rethrow));
  }

  async getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    const values: (Buffer | undefined)[] = [];
    for (let start = 0; start < keys.length; start += ROWS_PER_TURN) {
      const some = keys.slice(start, start + ROWS_PER_TURN);
      const stored = await this.level.getMany(some, this.options).catch(rethrow);
      some.forEach((key, i) => values.push(this.verified(key, stored[i])));
    }
    return values;
  }

  async scan(range: Range, limit: ScanLimit): Promise<Row[]> {
    const iterator = this.level.iterator({
      gte: range.gte,
      lt: range.lt,
      reverse: limit.reverse ?? false,
      highWaterMarkBytes: Math.min(limit.bytes ?? DEFAULT_PAGE_BYTES, 2 ** 31),
      snapshot: this.options.snapshot,
    });
    try {
      const entries = await iterator.nextv(Math.min(limit.rows, MAX_PAGE_ROWS)).catch(rethrow);
      return entries.map(([key, stored]) => ({ key, value: unseal(key, stored, this.level.location) }));
    } finally {
      await iterator.close();
    }
  }

  async close(): Promise<void> {
    await this.options.snapshot?.close();
  }

  private verified(key: Buffer, stored: Buffer | undefined): Buffer | undefined {
    return stored && unseal(key, stored, this.level.location);
  }
}

function rethrow(error: unknown): never {
  const { code, message } = rootCause(error);
  throw code === 'LEVEL_CORRUPTION' ? new CorruptionError(message) : error;
}
