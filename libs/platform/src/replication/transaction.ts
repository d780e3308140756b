import { type Mutation, pages, type Range, type Reader, type Row } from '@nearcast/store';
import { SortedKeys } from './sorted-keys';

/**
 * The writes of a run of log entries, not yet on disk. Reads see them, so an entry has the same effect
 * however the log is cut into runs.
 */
export class Transaction implements Reader {
  /** Of all values that have been put, also those that were replaced since. */
  putBytes = 0;
  private readonly written = new Map<string, Mutation>();
  private readonly writtenKeys = new SortedKeys();
  private readonly fetched = new Map<string, Mutation>();

  constructor(private readonly stored: Reader) {}

  put(key: Buffer, value: Uint8Array): void {
    this.putBytes += value.length;
    this.write({ key, value });
  }

  delete(key: Buffer): void {
    this.write({ key, value: undefined });
  }

  mutations(): Mutation[] {
    return [...this.written.values()];
  }

  /** Reads rows in one round trip, so that getting them takes none. Those of the call before are let go. */
  async prefetch(keys: Buffer[]): Promise<void> {
    this.fetched.clear();
    const values = keys.length > 0 ? await this.stored.getMany(keys) : [];
    keys.forEach((key, i) => this.fetched.set(nameOf(key), { key, value: values[i] }));
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    const known = this.known(key);
    return known === undefined ? this.stored.get(key) : valueOf(known);
  }

  async getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    const known = keys.map((key) => this.known(key));
    const missing = keys.filter((_, i) => known[i] === undefined);
    const stored = missing.length > 0 ? await this.stored.getMany(missing) : [];
    let next = 0;
    return known.map((mutation) => (mutation === undefined ? stored[next++] : valueOf(mutation)));
  }

  /** Exactly the first `limit.rows` rows of the range, or all of them. */
  async scan(range: Range, limit: { rows: number }): Promise<Row[]> {
    const { written } = this;
    const rows: Row[] = [];
    for await (const page of pages(this.stored, range, { rows: limit.rows })) {
      for (const row of page) if (!written.has(nameOf(row.key))) rows.push(row);
      if (rows.length >= limit.rows) break;
    }
    const exists = (name: string): boolean => written.get(name)!.value !== undefined;
    for (const name of this.writtenKeys.first(nameOf(range.gte), nameOf(range.lt), limit.rows, exists)) {
      const mutation = written.get(name)!;
      rows.push({ key: mutation.key, value: valueOf(mutation)! });
    }
    return rows.sort((a, b) => a.key.compare(b.key)).slice(0, limit.rows);
  }

  private write(mutation: Mutation): void {
    const name = nameOf(mutation.key);
    const { size } = this.written;
    if (this.written.set(name, mutation).size > size) this.writtenKeys.add(name);
  }

  private known(key: Buffer): Mutation | undefined {
    const name = nameOf(key);
    return this.written.get(name) ?? this.fetched.get(name);
  }
}

/** Names sort as their keys do. */
function nameOf(key: Buffer): string {
  return key.toString('latin1');
}

function valueOf({ value }: Mutation): Buffer | undefined {
  return value && Buffer.from(value.buffer, value.byteOffset, value.length);
}
