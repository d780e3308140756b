import type { Keyspace } from '@nearcast/platform';
import { decodeKey, type Reader } from '@nearcast/store';
import { PointTable } from './point-table';

export const STATE_VERSION = 1;

/** The points of one tenant of one collection. */
export interface Scope {
  collection: number;
  tenant: string;
}

/** The keys of one replica's rows. docs/formats.md lists what each holds. */
export class Layout {
  readonly head: Buffer;
  readonly catalog: Keyspace;
  readonly tallies: Keyspace;
  /** Marks the collections whose rows are garbage. */
  readonly dropped: Keyspace;
  readonly outbox: Keyspace;
  readonly requests: Keyspace;
  /** The keys of `requests`, in order of age. */
  readonly expiries: Keyspace;

  constructor(
    private readonly rows: Keyspace,
    /** Not replicated: it says what this replica's own checkpoints lack. */
    readonly journals: Keyspace,
  ) {
    this.head = rows.key('head');
    this.catalog = rows.within('catalog');
    this.tallies = rows.within('tally');
    this.dropped = rows.within('dropped');
    this.outbox = rows.within('outbox');
    this.requests = rows.within('request');
    this.expiries = rows.within('expiry');
  }

  /** Everything that goes when the collection is dropped. */
  contents(collection: number): Keyspace {
    return this.rows.within(collection);
  }

  cellMap(collection: number, epoch: number): Buffer {
    return this.rows.key(collection, 'map', epoch);
  }

  records(reader: Reader, scope: Scope): PointTable {
    return this.table(reader, scope, 'r', 'rv');
  }

  /** Copies from other homes. A record that belongs here is its own copy. */
  copies(reader: Reader, scope: Scope): PointTable {
    return this.table(reader, scope, 'c', 'cv');
  }

  /** Every tenant that has records or copies. */
  async *tenants(reader: Reader, collection: number): AsyncIterable<string> {
    const seen = new Set<string>();
    for (const table of ['r', 'c']) {
      const keys = this.rows.within(collection, table);
      for (let rest = keys.range(); ;) {
        const [row] = await reader.scan(rest, { rows: 1 });
        if (row === undefined) break;
        const tenant = decodeKey(row.key).at(-2) as string;
        if (!seen.has(tenant)) yield tenant;
        seen.add(tenant);
        rest = { gte: keys.range(tenant).lt, lt: rest.lt };
      }
    }
  }

  journal({ collection, tenant }: Scope): Keyspace {
    return this.journals.within(collection, tenant);
  }

  private table(reader: Reader, { collection, tenant }: Scope, points: string, vectors: string): PointTable {
    const { rows } = this;
    return new PointTable(
      reader,
      rows.within(collection, points, tenant),
      rows.within(collection, vectors, tenant),
    );
  }
}
