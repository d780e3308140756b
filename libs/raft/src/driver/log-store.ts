import { CorruptionError, decodeKey, encodeKey, type Mutation, type Store } from '@nearcast/store';
import {
  type DurableState,
  emptyState,
  type Entry,
  ENTRY_KINDS,
  erasure,
  type LogWrite,
} from '../core/state';

/** The format to open a Store with, when it holds only Raft logs. */
export const LOG_FORMAT = { name: 'raft-log', version: 1 };

export type LogDisk = Pick<Store, 'get' | 'scan' | 'write' | 'clear'>;

/** An entry's value is its term in 6 bytes and its kind in 2, little-endian, then its data. */
const TERM_BYTES = 6;
const HEADER_BYTES = 8;
const MAX_INDEX = 2 ** 53;

/** One group's log on a disk that all groups share. The stored state says which entry rows count. */
export class LogStore {
  private readonly stateKey: Buffer;
  /** No entry row lies after this. A failed write counts, since it may be on disk. */
  private highestIndex = 0;
  /** No entry row lies at or before this. */
  sweptIndex = 0;

  constructor(
    private readonly disk: LogDisk,
    private readonly groupId: number,
  ) {
    this.stateKey = encodeKey('raft', groupId, 0);
  }

  async load(): Promise<DurableState> {
    const value = await this.disk.get(this.stateKey);
    if (value === undefined) return emptyState();
    const { version, ...state } = JSON.parse(value.toString()) as DurableState & { version: number };
    if (version > LOG_FORMAT.version) {
      throw new Error(
        `the log of group ${this.groupId} has version ${version}, but this build reads up to version ${LOG_FORMAT.version}; run a newer build`,
      );
    }
    this.highestIndex = state.log.lastIndex;
    return state;
  }

  /** Atomic. One at a time. */
  async write({ state, entries }: LogWrite): Promise<void> {
    const { lastIndex } = state.log;
    const mutations: Mutation[] = entries.map(({ index, term, kind, data }) => {
      const value = Buffer.allocUnsafe(HEADER_BYTES + data.length);
      value.writeUIntLE(term, 0, TERM_BYTES);
      value.writeUInt16LE(ENTRY_KINDS.indexOf(kind), TERM_BYTES);
      value.set(data, HEADER_BYTES);
      return { key: this.entryKey(index), value };
    });
    for (let index = lastIndex + 1; index <= this.highestIndex; index++) {
      mutations.push({ key: this.entryKey(index), value: undefined });
    }
    const value = Buffer.from(JSON.stringify({ version: LOG_FORMAT.version, ...state }));
    mutations.push({ key: this.stateKey, value });
    this.highestIndex = Math.max(this.highestIndex, lastIndex);
    await this.disk.write(mutations);
    this.highestIndex = lastIndex;
  }

  /** At least the entry at `fromIndex`, and those after it up to about `maxBytes`. */
  async read(fromIndex: number, throughIndex: number, maxBytes: number): Promise<Entry[]> {
    const range = { gte: this.entryKey(fromIndex), lt: this.entryKey(throughIndex + 1) };
    const rows = await this.disk.scan(range, { rows: throughIndex - fromIndex + 1, bytes: maxBytes });
    const last = rows.at(-1);
    if (last === undefined || decodeKey(last.key).at(-1) !== fromIndex + rows.length - 1) {
      throw new CorruptionError(`the log of group ${this.groupId} lacks entries from ${fromIndex} on`);
    }
    return rows.map(({ value }, i) => ({
      index: fromIndex + i,
      term: value.readUIntLE(0, TERM_BYTES),
      kind: ENTRY_KINDS[value.readUInt16LE(TERM_BYTES)]!,
      data: value.subarray(HEADER_BYTES),
    }));
  }

  /** Deletes the rows of entries that a synced state has cut. */
  async sweep(throughIndex: number): Promise<void> {
    await this.disk.clear({ gte: this.entryKey(this.sweptIndex + 1), lt: this.entryKey(throughIndex + 1) });
    this.sweptIndex = throughIndex;
  }

  async erase(): Promise<void> {
    const state = await this.load();
    // The state goes first and alone, so that a crash leaves either the whole log or rows that do not count.
    this.highestIndex = 0;
    if (state.log.lastIndex > 0) await this.write({ state: erasure(state), entries: [] });
    await this.disk.clear({ gte: this.entryKey(0), lt: this.entryKey(MAX_INDEX) });
  }

  private entryKey(index: number): Buffer {
    return encodeKey('raft', this.groupId, 1, index);
  }
}
