import { randomInt } from 'node:crypto';
import type { Store } from '@nearcast/store';
import type { Check } from '../context';
import { asError, UnusableBlockError } from '../errors';
import type { EngineEvent, PartitionKey } from '../types';
import { appendFrames, FrameReader } from './frames';
import { OffsetTable, tableKey, type BlockAddress, type PartitionPrefix } from './offset-table';
import type { PackFile } from './pack-file';
import { PackFolder } from './pack-folder';
import { vacuum } from './vacuum';

/** Blocks that wait together share one sync and one write of the table, up to these limits. */
const MAX_GROUP_BLOCKS = 512;
const MAX_GROUP_BYTES = 32 << 20;
/** A vacuum reads the whole table, so it waits until this share of the files has died. */
const VACUUM_GARBAGE_SHARE = 0.25;
const MIN_VACUUM_GARBAGE_BYTES = 1 << 20;

interface Write {
  key: Buffer;
  logIndex: number;
  frames: AsyncIterable<Uint8Array>;
  resolve: (bytes: number) => void;
  reject: (error: unknown) => void;
}

/**
 * The latest checkpoint of every partition, in a few shared files. The table names a block only once the
 * block is synced. Writes, drops and vacuums take turns; reads run beside them.
 */
export class PackStore {
  /** At most one for each partition. */
  private readonly waiting: Write[] = [];
  private lastTurn: Promise<unknown> = Promise.resolve();
  private lastDrop: Promise<unknown> = Promise.resolve();
  /** What has died since the last vacuum. What died before the start is unknown until the first one. */
  private garbageBytes = Infinity;
  private isVacuumQueued = false;
  private isClosing = false;

  private constructor(
    private readonly folder: PackFolder,
    private readonly table: OffsetTable,
    private readonly report: (event: EngineEvent) => void,
  ) {}

  /** Reads no block and no entry of the table. */
  static async open(path: string, store: Store, report: (event: EngineEvent) => void): Promise<PackStore> {
    return new PackStore(await PackFolder.open(path), new OffsetTable(store), report);
  }

  get bytes(): number {
    return this.folder.bytes;
  }

  /** Replaces the partition's checkpoint, durably, and gives the block's size. If `frames` throws, the old one stays. */
  write(key: PartitionKey, logIndex: number, frames: AsyncIterable<Uint8Array>): Promise<number> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ key: tableKey(key), logIndex, frames, resolve, reject });
      void this.inTurn(() => this.writeGroup());
    });
  }

  /** Calls `use` with the partition's checkpoint; undefined if it has none. */
  async read<T>(
    key: PartitionKey,
    check: Check,
    use: (logIndex: number, frames: FrameReader) => Promise<T>,
  ): Promise<T | undefined> {
    await this.lastDrop;
    for (let missingFile: number | undefined; ;) {
      const [block] = await this.table.get([tableKey(key)]);
      check();
      if (!block) return undefined;
      const file = this.folder.get(block.file);
      if (file) {
        file.retain();
        return use(block.logIndex, new FrameReader(file, block, check)).finally(() => file.release());
      }
      // A vacuum may have moved the block since the lookup.
      if (block.file === missingFile) throw new UnusableBlockError(`pack file ${block.file} is missing`);
      missingFile = block.file;
    }
  }

  /** Durably forgets checkpoints. Later reads do not see them. */
  drop(prefix: PartitionPrefix): Promise<void> {
    const dropped = this.inTurn(async () => {
      if (await this.table.clear(prefix)) this.noteGarbage(prefix.part === undefined ? Infinity : 0);
    });
    this.lastDrop = dropped.catch(() => undefined);
    return dropped;
  }

  async close(): Promise<void> {
    this.isClosing = true;
    await this.inTurn(() => this.folder.close());
  }

  private inTurn(task: () => Promise<void>): Promise<void> {
    const result = this.lastTurn.then(task);
    this.lastTurn = result.catch(() => undefined);
    return result;
  }

  /** Every write queues one of these, and finds nothing to do if an earlier group took it along. */
  private async writeGroup(): Promise<void> {
    if (this.waiting.length === 0) return;
    const group = [this.waiting.shift()!];
    try {
      const file = await this.folder.writable();
      const startSize = file.size;
      const written: { key: Buffer; block: BlockAddress; write: Write }[] = [];
      for (const write of group) {
        const block = await this.appendBlock(file, write);
        if (block) written.push({ key: write.key, block, write });
        const hasRoom = group.length < MAX_GROUP_BLOCKS && file.size - startSize < MAX_GROUP_BYTES;
        if (hasRoom && this.waiting.length > 0) group.push(this.waiting.shift()!);
      }
      if (written.length === 0) return;
      await file.sync();
      const replaced = await this.table.get(written.map(({ key }) => key));
      await this.table.write(written);
      for (const { block, write } of written) write.resolve(block.bytes);
      this.noteGarbage(replaced.reduce((sum, block) => sum + (block?.bytes ?? 0), 0));
    } catch (error) {
      for (const write of group) write.reject(error);
      this.noteGarbage(Infinity);
    }
  }

  private async appendBlock(
    file: PackFile,
    { logIndex, frames, reject }: Write,
  ): Promise<BlockAddress | undefined> {
    const offset = file.size;
    const seed = randomInt(2 ** 32);
    try {
      await appendFrames(file, seed, frames);
      return { file: file.number, offset, bytes: file.size - offset, seed, logIndex };
    } catch (error) {
      await file.cutBack(offset);
      reject(error);
      return undefined;
    }
  }

  private noteGarbage(bytes: number): void {
    this.garbageBytes += bytes;
    const isDue = this.garbageBytes >= Math.max(MIN_VACUUM_GARBAGE_BYTES, VACUUM_GARBAGE_SHARE * this.bytes);
    if (!isDue || this.isVacuumQueued || this.isClosing) return;
    this.isVacuumQueued = true;
    void this.inTurn(async () => {
      this.isVacuumQueued = false;
      this.garbageBytes = 0;
      const bytesBefore = this.bytes;
      try {
        if (!this.isClosing) await vacuum(this.folder, this.table, () => this.isClosing);
        if (this.bytes < bytesBefore) this.report({ type: 'vacuumed', freedBytes: bytesBefore - this.bytes });
      } catch (error) {
        this.report({ type: 'vacuumFailed', error: asError(error) });
      }
    });
  }
}
