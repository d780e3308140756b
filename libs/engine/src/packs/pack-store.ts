import type { Store } from '@nearcast/store';
import type { Check } from '../context';
import { asError, EngineClosedError, UnusableBlockError } from '../errors';
import { isKey, isWithin, type PartitionPrefix } from '../partition-key';
import type { EngineEvent, EngineStats, PartitionKey } from '../types';
import type { Block } from './block';
import { BlockWriter, type Draft } from './block-writer';
import { FrameReader } from './frames';
import { OffsetTable } from './offset-table';
import { FILE_HEADER_BYTES, type PackFile } from './pack-file';
import { PackFolder } from './pack-folder';
import { filesToVacuum, filesWithGarbage, garbageOf, vacuum } from './vacuum';

/** Larger blocks have a writer of their own, so that small ones never wait behind them. */
const LARGE_BLOCK_BYTES = 4 << 20;
const VACUUM_RETRY_MS = 10_000;

/** The latest checkpoint of every partition, in a few shared files. Reads, writes, drops and the vacuum overlap. */
export class PackStore {
  /** Called when a vacuum has removed a file, which loaded partitions may still map. */
  onFileRemoved: (() => void) | undefined;
  private readonly writers: Record<'small' | 'large', BlockWriter>;
  /** Drops under way, each with a promise that never rejects. */
  private readonly drops = new Map<PartitionPrefix, Promise<unknown>>();
  private lastVacuum: Promise<unknown> = Promise.resolve();
  private isVacuumQueued = false;
  private retryTimer: NodeJS.Timeout | undefined;
  private isClosing = false;

  private constructor(
    private readonly folder: PackFolder,
    readonly table: OffsetTable,
    private readonly report: (event: EngineEvent) => void,
  ) {
    const writer = (): BlockWriter => new BlockWriter(folder, table, () => this.vacuumIfDue());
    this.writers = { small: writer(), large: writer() };
  }

  /** Reads no block and no partition's entry. */
  static async open(path: string, store: Store, report: (event: EngineEvent) => void): Promise<PackStore> {
    const table = await OffsetTable.open(store);
    const folder = await PackFolder.open(path, table.lastFile);
    // New blocks would land where the table has lost ones, and be copied with them even when dead.
    for (const file of folder.all())
      if (FILE_HEADER_BYTES + table.usedBytes(file.number) > file.size) file.markUnsound();
    const packs = new PackStore(folder, table, report);
    packs.vacuumIfDue();
    return packs;
  }

  stats(): Pick<EngineStats, 'packFiles' | 'packBytes' | 'packGarbageBytes'> {
    const files = this.folder.all();
    return {
      packFiles: files.length,
      packBytes: this.folder.bytes,
      packGarbageBytes: files.reduce((sum, file) => sum + garbageOf(file, this.table), 0),
    };
  }

  hasFile(number: number): boolean {
    return this.folder.get(number) !== undefined;
  }

  /** Replaces the partition's checkpoint, durably. If it fails, the old one stays. */
  write(draft: Draft): Promise<Block> {
    return this.writers[draft.expectedBytes < LARGE_BLOCK_BYTES ? 'small' : 'large'].write(draft);
  }

  async find(key: PartitionKey): Promise<Block | undefined> {
    for (const [prefix, dropped] of this.drops) if (isWithin(key, prefix)) await dropped;
    return this.table.get(key);
  }

  /** Calls `use` with the frames of a block that `find` or `write` gave, wherever it is by now. */
  async read<T>(
    key: PartitionKey,
    found: Block,
    check: Check,
    use: (frames: FrameReader) => Promise<T>,
  ): Promise<T> {
    for (let block = found; ;) {
      check();
      const file = this.folder.get(block.file);
      if (file) {
        file.retain();
        return use(new FrameReader(file, block, check)).finally(() => file.release());
      }
      const moved = await this.find(key);
      if (moved?.seed !== block.seed || moved.file === block.file)
        throw new UnusableBlockError(`pack file ${block.file} is missing`);
      block = moved;
    }
  }

  /** Durably forgets checkpoints. `find` does not see them from the call on. */
  async drop({ shard, collection, part }: PartitionPrefix): Promise<void> {
    const prefix = { shard, collection, part };
    const dropped = this.clear(prefix);
    this.drops.set(
      prefix,
      dropped.catch(() => undefined),
    );
    await dropped.finally(() => this.drops.delete(prefix));
    this.vacuumIfDue();
  }

  /** Afterwards no file holds a byte that was dead at the call. */
  async removeGarbage(): Promise<void> {
    await Promise.all(this.drops.values());
    await this.vacuumInTurn(() => filesWithGarbage(this.folder, this.table));
  }

  async close(): Promise<void> {
    this.isClosing = true;
    clearTimeout(this.retryTimer);
    const { small, large } = this.writers;
    await Promise.all([small.finish(), large.finish(), this.lastVacuum, ...this.drops.values()]);
    await this.folder.close();
  }

  private async clear(prefix: PartitionPrefix): Promise<void> {
    if (isKey(prefix)) return this.table.commit([{ key: prefix, block: undefined }]);
    // A block may be on its way into the table.
    await this.table.commit([]);
    for await (const page of this.table.blocks(prefix))
      await this.table.commit(page.map(({ key }) => ({ key, block: undefined })));
  }

  private vacuumIfDue(): void {
    const choose = (): PackFile[] => filesToVacuum(this.folder, this.table);
    if (this.isVacuumQueued || this.isClosing || choose().length === 0) return;
    this.isVacuumQueued = true;
    const again = (): void => {
      this.isVacuumQueued = false;
      this.vacuumIfDue();
    };
    this.vacuumInTurn(choose).then(again, (error: unknown) => {
      if (this.isClosing) return;
      this.report({ type: 'vacuumFailed', error: asError(error) });
      this.retryTimer = setTimeout(again, VACUUM_RETRY_MS).unref();
    });
  }

  private vacuumInTurn(choose: () => PackFile[] | Promise<PackFile[]>): Promise<void> {
    const check = (): void => {
      if (this.isClosing) throw new EngineClosedError();
    };
    const onRemoved = (freedBytes: number): void => {
      this.report({ type: 'vacuumed', freedBytes });
      this.onFileRemoved?.();
    };
    const onLost = (key: PartitionKey): void =>
      this.report({ type: 'checkpointDiscarded', key, reason: 'its pack file was cut short' });
    const done = this.lastVacuum.then(async () => {
      check();
      return vacuum(this.folder, this.table, await choose(), { check, onRemoved, onLost });
    });
    this.lastVacuum = done.catch(() => undefined);
    return done;
  }
}
