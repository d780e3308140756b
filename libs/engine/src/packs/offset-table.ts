import { encodeKey, pages, prefixRange, type Store } from '@nearcast/store';
import { PACK_VERSION } from './pack-file';

/** Where the latest checkpoint of a partition lies. */
export interface BlockAddress {
  file: number;
  offset: number;
  bytes: number;
  /** Starts the block's chain of checksums. */
  seed: number;
  /** The block reflects every change up to this one. */
  logIndex: number;
}

export interface TableEntry {
  key: Buffer;
  /** Undefined deletes the entry. */
  block: BlockAddress | undefined;
}

/** A shard, a collection on it, or one partition. */
export interface PartitionPrefix {
  shard: number;
  collection?: number | undefined;
  part?: number | undefined;
}

const ROOT = encodeKey('packs');

export function tableKey({ shard, collection, part }: PartitionPrefix): Buffer {
  return Buffer.concat([
    ROOT,
    encodeKey(...[shard, collection, part].filter((number) => number !== undefined)),
  ]);
}

function encode({ file, offset, bytes, seed, logIndex }: BlockAddress): Buffer {
  return Buffer.from(JSON.stringify({ version: PACK_VERSION, file, offset, bytes, seed, logIndex }));
}

/** A newer version cannot get here: it would lie in a newer pack file, which the engine refuses to open. */
function decode(value: Buffer): BlockAddress {
  return JSON.parse(value.toString()) as BlockAddress;
}

/** The blocks' addresses, in the node's state store. */
export class OffsetTable {
  constructor(private readonly store: Store) {}

  async get(keys: Buffer[]): Promise<(BlockAddress | undefined)[]> {
    return (await this.store.getMany(keys)).map((value) => value && decode(value));
  }

  async write(entries: readonly TableEntry[]): Promise<void> {
    if (entries.length === 0) return;
    await this.store.write(entries.map(({ key, block }) => ({ key, value: block && encode(block) })));
  }

  /** Returns whether there was anything to remove. */
  async clear(prefix: PartitionPrefix): Promise<boolean> {
    const range = prefixRange(tableKey(prefix));
    if ((await this.store.scan(range, { rows: 1 })).length === 0) return false;
    await this.store.clear(range);
    return true;
  }

  async *pages(): AsyncIterable<{ key: Buffer; block: BlockAddress }[]> {
    for await (const rows of pages(this.store, prefixRange(ROOT), { rows: 512 })) {
      yield rows.map(({ key, value }) => ({ key, block: decode(value) }));
    }
  }
}
