import { randomInt } from 'node:crypto';
import type { Check } from '../context';
import type { PartitionKey } from '../types';
import type { Block, BlockFacts } from './block';
import { appendFrames, type Frame } from './frames';
import type { IndexState, OffsetTable, TableEdit } from './offset-table';
import type { PackFile } from './pack-file';
import type { PackFolder } from './pack-folder';

/** Blocks that wait together share one sync and one write of the table, up to these limits. */
const MAX_GROUP_BLOCKS = 512;
const MAX_GROUP_BYTES = 16 << 20;

/** A checkpoint that is yet to be written. */
export interface Draft {
  key: PartitionKey;
  expectedBytes: number;
  frames: AsyncIterable<Frame>;
  /** Asked after the last frame. */
  describe: () => { facts: BlockFacts; state: IndexState | undefined };
  /** If it throws, up to the moment of the table's write, the old block stays. */
  check: Check;
}

interface Write extends Draft {
  resolve: (block: Block) => void;
  reject: (error: unknown) => void;
}

/** A queue of checkpoints that are appended one after the other. The table names a block only once it is synced. */
export class BlockWriter {
  /** At most one for each loaded partition. */
  private readonly waiting: Write[] = [];
  private writing: Promise<void> | undefined;

  constructor(
    private readonly folder: PackFolder,
    private readonly table: OffsetTable,
    private readonly afterGroup: () => void,
  ) {}

  write(draft: Draft): Promise<Block> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ ...draft, resolve, reject });
      this.writing ??= this.writeAll();
    });
  }

  async finish(): Promise<void> {
    await this.writing;
  }

  private async writeAll(): Promise<void> {
    while (this.waiting.length > 0) {
      const group = [this.waiting.shift()!];
      try {
        await this.folder.withWritable((file) => this.writeGroup(file, group));
      } catch (error) {
        for (const write of group) write.reject(error);
      }
      this.afterGroup();
    }
    this.writing = undefined;
  }

  /** The group grows by what arrives meanwhile. */
  private async writeGroup(file: PackFile, group: Write[]): Promise<void> {
    const startSize = file.size;
    const written = new Map<Write, TableEdit>();
    for (const write of group) {
      const edit = await this.append(file, write);
      if (edit) written.set(write, edit);
      const hasRoom = group.length < MAX_GROUP_BLOCKS && file.size - startSize < MAX_GROUP_BYTES;
      if (hasRoom && this.waiting.length > 0) group.push(this.waiting.shift()!);
    }
    if (written.size === 0) return;
    await file.sync();
    await this.table.commit([...written.values()]);
    for (const [write, { block }] of written) write.resolve(block!);
  }

  private async append(file: PackFile, write: Write): Promise<TableEdit | undefined> {
    const offset = file.size;
    const seed = randomInt(2 ** 32);
    const isWanted = (): boolean => {
      try {
        write.check();
        return true;
      } catch (error) {
        write.reject(error);
        return false;
      }
    };
    try {
      await appendFrames(file, seed, write.frames);
      const { facts, state } = write.describe();
      const block = {
        file: file.number,
        offset,
        bytes: file.size - offset,
        seed,
        ...facts,
        hasState: state !== undefined,
      };
      return { key: write.key, block, state, isWanted };
    } catch (error) {
      await file.cutBack(offset);
      write.reject(error);
      return undefined;
    }
  }
}
