import type { Codec } from '@nearcast/proto';
import { decodeKey, encodeKey, pages, prefixRange, type Range, type Reader } from '@nearcast/store';

type Part = number | string;

/** The keys under one prefix. */
export class Keyspace {
  constructor(readonly prefix: Buffer) {}

  key(...parts: Part[]): Buffer {
    return Buffer.concat([this.prefix, encodeKey(...parts)]);
  }

  range(...parts: Part[]): Range {
    return prefixRange(this.key(...parts));
  }

  within(...parts: Part[]): Keyspace {
    return new Keyspace(this.key(...parts));
  }

  /** Those of a key after the prefix. */
  partsOf(key: Buffer): Part[] {
    return decodeKey(key.subarray(this.prefix.length));
  }

  /** Reads a table whose keys are one number. */
  async loadAll<T>(reader: Reader, codec: Codec<T>): Promise<Map<number, T>> {
    const values = new Map<number, T>();
    for await (const page of pages(reader, this.range(), { rows: 1024 })) {
      for (const { key, value } of page) values.set(decodeKey(key).at(-1) as number, codec.decode(value));
    }
    return values;
  }
}
