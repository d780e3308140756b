import { type Mutation, pages, type Range, type Reader, type Row } from '@nearcast/store';

/**
 * The writes of a run of log entries, not yet on disk. Reads see them, so an entry has the same effect
 * however the log is cut into runs.
 */
export class Transaction implements Reader {
  private readonly written = new Map<string, Mutation>();

  constructor(private readonly stored: Reader) {}

  put(key: Buffer, value: Uint8Array): void {
    this.written.set(key.toString('latin1'), { key, value });
  }

  delete(key: Buffer): void {
    this.written.set(key.toString('latin1'), { key, value: undefined });
  }

  mutations(): Mutation[] {
    return [...this.written.values()];
  }

  async get(key: Buffer): Promise<Buffer | undefined> {
    const own = this.written.get(key.toString('latin1'));
    return own === undefined ? this.stored.get(key) : valueOf(own);
  }

  async getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    const own = keys.map((key) => this.written.get(key.toString('latin1')));
    const missing = keys.filter((_, i) => own[i] === undefined);
    const stored = missing.length > 0 ? await this.stored.getMany(missing) : [];
    let next = 0;
    return own.map((mutation) => (mutation === undefined ? stored[next++] : valueOf(mutation)));
  }

  /** Exactly the first `limit.rows` rows of the range, or all of them. */
  async scan(range: Range, limit: { rows: number }): Promise<Row[]> {
    const rows: Row[] = [];
    for await (const page of pages(this.stored, range, limit)) {
      for (const row of page) if (!this.written.has(row.key.toString('latin1'))) rows.push(row);
      if (rows.length >= limit.rows) break;
    }
    for (const mutation of this.written.values()) {
      const { key } = mutation;
      if (key.compare(range.gte) < 0 || key.compare(range.lt) >= 0) continue;
      const value = valueOf(mutation);
      if (value !== undefined) rows.push({ key, value });
    }
    return rows.sort((a, b) => a.key.compare(b.key)).slice(0, limit.rows);
  }
}

function valueOf({ value }: Mutation): Buffer | undefined {
  return value && Buffer.from(value.buffer, value.byteOffset, value.length);
}
