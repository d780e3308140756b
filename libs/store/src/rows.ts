/** An undefined value deletes the key. */
export interface Mutation {
  key: Buffer;
  value: Uint8Array | undefined;
}

export interface Range {
  gte: Buffer;
  lt: Buffer;
}

export interface Row {
  key: Buffer;
  value: Buffer;
}

export interface ScanLimit {
  /** A page holds at most 100,000 rows, whatever is asked for. */
  rows: number;
  /** A page ends with the row that takes it past this size. 4 MiB unless given. */
  bytes?: number;
  reverse?: boolean;
}

/** Every read verifies the checksum of what it returns, and rejects with CorruptionError. */
export interface Reader {
  get(key: Buffer): Promise<Buffer | undefined>;
  getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]>;
  /** One page in key order, with at least one row if any exists: only an empty page means the end. */
  scan(range: Range, limit: ScanLimit): Promise<Row[]>;
}

export interface Snapshot extends Reader {
  close(): Promise<void>;
}
