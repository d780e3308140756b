import {
  CorruptionError,
  decodeKey,
  encodeKey,
  type Mutation,
  pages,
  prefixRange,
  type Store,
} from '@nearcast/store';
import type { Calibration } from '../calibration';
import { nameOf, type PartitionPrefix } from '../partition-key';
import type { PartitionKey } from '../types';
import { type Block, decodeBlock, encodeBlock } from './block';

/*
 * Rows under 'packs', in the node's state store:
 *
 *   'blocks', shard, collection, part    a Block
 *   'states', shard, collection, part    an IndexState, only if it says anything: few partitions have one
 *   'files', number                      how many bytes of that file the blocks use
 */

/** What `describe` tells of an unloaded partition. */
export interface IndexState {
  unindexed: number;
  calibration?: Calibration | undefined;
}

export interface TableEdit {
  key: PartitionKey;
  /** Undefined deletes the entry. */
  block: Block | undefined;
  /** A block that only moves keeps its own. */
  state?: IndexState | undefined;
  /** Asked just before the write. */
  isWanted?: (present: Block | undefined) => boolean;
}

interface Commit {
  edits: readonly TableEdit[];
  resolve: () => void;
  reject: (error: unknown) => void;
}

const PAGE_ROWS = 512;
const MAX_GROUP_COMMITS = 512;

function rowKey(kind: 'blocks' | 'states', prefix?: PartitionPrefix): Buffer {
  const numbers = [prefix?.shard, prefix?.collection, prefix?.part];
  const end = numbers.indexOf(undefined);
  return encodeKey('packs', kind, ...(numbers.slice(0, end < 0 ? 3 : end) as number[]));
}

function partitionOf(row: Buffer): PartitionKey {
  const [shard = 0, collection = 0, part = 0] = decodeKey(row).slice(2) as number[];
  return { shard, collection, part };
}

function usageRow(file: number, bytes: number): Mutation {
  return { key: encodeKey('packs', 'files', file), value: bytes > 0 ? encodeKey(bytes) : undefined };
}

/** Where the blocks are. Each file's count of used bytes changes in one write with the entries. */
export class OffsetTable {
  private readonly waiting: Commit[] = [];
  private isCommitting = false;

  private constructor(
    private readonly store: Store,
    private readonly usage: Map<number, number>,
  ) {}

  /** Reads one row for each file. */
  static async open(store: Store): Promise<OffsetTable> {
    const usage = new Map<number, number>();
    for await (const rows of pages(store, prefixRange(encodeKey('packs', 'files')), { rows: PAGE_ROWS })) {
      for (const { key, value } of rows)
        usage.set(decodeKey(key)[2] as number, decodeKey(value)[0] as number);
    }
    return new OffsetTable(store, usage);
  }

  /** No entry names a file with a higher number. */
  get lastFile(): number {
    return Math.max(0, ...this.usage.keys());
  }

  usedBytes(file: number): number {
    return this.usage.get(file) ?? 0;
  }

  async get(key: PartitionKey): Promise<Block | undefined> {
    const value = await this.store.get(rowKey('blocks', key));
    return value && decodeBlock(value);
  }

  /** Durable, and in the order of the calls. Those that wait together share one write. */
  commit(edits: readonly TableEdit[]): Promise<void> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ edits, resolve, reject });
      if (!this.isCommitting) void this.commitAll();
    });
  }

  async *blocks(prefix?: PartitionPrefix): AsyncIterable<{ key: PartitionKey; block: Block }[]> {
    for await (const rows of pages(this.store, prefixRange(rowKey('blocks', prefix)), { rows: PAGE_ROWS })) {
      yield rows.map(({ key, value }) => ({ key: partitionOf(key), block: decodeBlock(value) }));
    }
  }

  async *states(prefix: PartitionPrefix): AsyncIterable<{ key: PartitionKey; state: IndexState }> {
    for await (const rows of pages(this.store, prefixRange(rowKey('states', prefix)), { rows: PAGE_ROWS })) {
      for (const { key, value } of rows)
        yield { key: partitionOf(key), state: JSON.parse(value.toString()) as IndexState };
    }
  }

  private async commitAll(): Promise<void> {
    this.isCommitting = true;
    while (this.waiting.length > 0) {
      const group = this.waiting.splice(0, MAX_GROUP_COMMITS);
      try {
        await this.write(group.flatMap(({ edits }) => edits));
        for (const { resolve } of group) resolve();
      } catch (error) {
        for (const { reject } of group) reject(error);
      }
    }
    this.isCommitting = false;
  }

  private async write(edits: readonly TableEdit[]): Promise<void> {
    const stored = await this.readForEdit(edits.map(({ key }) => rowKey('blocks', key)));
    const edited = new Map<string, Block | undefined>();
    const usage = new Map<number, number>();
    const count = (block: Block | undefined, sign: number): void => {
      if (block)
        usage.set(block.file, (usage.get(block.file) ?? this.usedBytes(block.file)) + sign * block.bytes);
    };
    const rows: Mutation[] = [];
    edits.forEach((edit, i) => {
      const { key, block, state } = edit;
      const name = nameOf(key);
      const found = edited.has(name) ? edited.get(name) : stored[i];
      const present = found === 'damaged' ? undefined : found;
      if ((!found && !block) || edit.isWanted?.(present) === false) return;
      edited.set(name, block);
      count(present, -1);
      count(block, 1);
      rows.push({ key: rowKey('blocks', key), value: block && encodeBlock(block) });
      // A needless deletion would leave a tombstone for every scan of the states to walk over.
      if (state || (!block?.hasState && (found === 'damaged' || present?.hasState)))
        rows.push({ key: rowKey('states', key), value: state && Buffer.from(JSON.stringify(state)) });
    });
    if (rows.length === 0) return;
    await this.store.write([...rows, ...Array.from(usage, ([file, bytes]) => usageRow(file, bytes))]);
    for (const [file, bytes] of usage) {
      if (bytes > 0) this.usage.set(file, bytes);
      else this.usage.delete(file);
    }
  }

  /** A damaged entry must not keep itself, or others, from being replaced. Its bytes stay counted as used. */
  private async readForEdit(keys: Buffer[]): Promise<(Block | 'damaged' | undefined)[]> {
    try {
      return (await this.store.getMany(keys)).map((value) => value && decodeBlock(value));
    } catch (error) {
      if (!(error instanceof CorruptionError)) throw error;
      if (keys.length === 1) return ['damaged'];
      return (await Promise.all(keys.map((key) => this.readForEdit([key])))).flat();
    }
  }
}
