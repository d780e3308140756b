import type { Keyspace } from '@nearcast/platform';
import { type Edge, type EdgeName, StoredEdge } from '@nearcast/proto/internal';
import { encodeKey, rangeAfter, type Reader, type Row, type ScanLimit } from '@nearcast/store';

/** Sorts before every edge, since no id is empty. */
export const BEFORE_EDGES: EdgeName = { from: '', label: '', to: '' };
/** Properties may be 64 KiB. */
const EDGES_A_READ = 512;
export const BY_SOURCE = 'e';
export const BY_TARGET = 'i';

/**
 * The edges whose source is in one table of points. Each has a row by source, and one without its properties by
 * target. So an edge never spans two shards, and finding those that reach a spread point takes every shard.
 */
export class EdgeTable {
  constructor(
    readonly reader: Reader,
    readonly keys: Keyspace,
  ) {}

  sourceKey({ from, label, to }: EdgeName): Buffer {
    return this.keys.key(BY_SOURCE, from, label, to);
  }

  targetKey({ from, label, to }: EdgeName): Buffer {
    return this.keys.key(BY_TARGET, to, label, from);
  }

  /** Of a row of either kind. */
  decode({ key, value }: Row): Edge {
    const [kind, near, label, far] = this.keys.partsOf(key) as [string, string, string, string];
    const { fromBirth, toBirth, properties } = StoredEdge.decode(value);
    const [from, to] = kind === BY_SOURCE ? [near, far] : [far, near];
    return { from, label, to, fromBirth, toBirth, properties };
  }

  /** One result for each name, in pieces. */
  async *read(names: readonly EdgeName[]): AsyncIterable<(Edge | undefined)[]> {
    for (let start = 0; start < names.length; start += EDGES_A_READ) {
      const piece = names.slice(start, start + EDGES_A_READ);
      const values = await this.reader.getMany(piece.map((name) => this.sourceKey(name)));
      yield values.map((value, nth) => value && edgeOf(piece[nth]!, value));
    }
  }

  /** The edges after a name. Only an empty page means the end. */
  async page(after: EdgeName, limit: ScanLimit): Promise<Edge[]> {
    const rows = await this.reader.scan(rangeAfter(this.keys.range(BY_SOURCE), this.sourceKey(after)), limit);
    return rows.map((row) => this.decode(row));
  }

  async *pages(after: EdgeName, limit: ScanLimit): AsyncIterable<Edge[]> {
    for (
      let page = await this.page(after, limit);
      page.length > 0;
      page = await this.page(page.at(-1)!, limit)
    )
      yield page;
  }
}

/** @param row An encoded StoredEdge. */
export function edgeOf({ from, label, to }: EdgeName, row: Uint8Array): Edge {
  const { fromBirth, toBirth, properties } = StoredEdge.decode(row);
  return { from, label, to, fromBirth, toBirth, properties };
}

/** An edge's name as one string. */
export function textOfName({ from, label, to }: EdgeName): string {
  return JSON.stringify([from, label, to]);
}

export function nameOfText(text: string): EdgeName {
  const [from, label, to] = JSON.parse(text) as [string, string, string];
  return { from, label, to };
}

/** In the order of their rows by source. */
export function compareEdges(a: EdgeName, b: EdgeName): number {
  return encodeKey(a.from, a.label, a.to).compare(encodeKey(b.from, b.label, b.to));
}
