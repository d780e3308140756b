import type { Keyspace } from '@nearcast/platform';
import type { Reader } from '@nearcast/store';
import { EdgeTable } from './edge-table';
import { PointTable } from './point-table';

export const STATE_VERSION = 1;

/** The name of the tenant whose points are spread over all shards. Any other lives whole on one. */
export const SPREAD = '';
/** The spread tenant's part that holds copies from other homes. Its index has the records that belong here too. */
export const COPIES = 0;
/** The spread tenant's part that holds its records. Whole tenants get the numbers above it. */
export const RECORDS = 1;

/** Part of the log's meaning. The engine gives no smaller partition a graph. */
export const LARGE_POINTS = 1000;

/** One table of points, and the partition of the engine that is derived from it. */
export interface Scope {
  collection: number;
  part: number;
}

/** A scope and the tenant that it belongs to. */
export interface Part extends Scope {
  tenant: string;
}

export function spreadPart(collection: number, part = RECORDS): Part {
  return { collection, part, tenant: SPREAD };
}

/** Names a tenant in memory. */
export function tenantKey(collection: number, tenant: string): string {
  return `${collection}:${tenant}`;
}

/** The keys of one replica's rows. docs/formats.md lists what each holds. */
export class Layout {
  readonly head: Buffer;
  readonly slots: Buffer;
  readonly catalog: Keyspace;
  readonly apiKeys: Keyspace;
  readonly tallies: Keyspace;
  /** Marks the collections and the parts whose rows are garbage. No log entry reads those rows. */
  readonly dropped: Keyspace;
  /** Marks the parts that may hold edges which have lost an end, with the log index of the latest doubt. */
  readonly loose: Keyspace;
  readonly outbox: Keyspace;
  readonly requests: Keyspace;
  /** The keys of `requests`, in order of age. */
  readonly requestAges: Keyspace;
  /** What the last restore of a tenant has staged. */
  readonly stage: Buffer;

  /** Not replicated, like the two below: it says what this replica's own checkpoints lack. */
  readonly journals: Keyspace;
  /** Marks the collections whose spread records have a journal. */
  readonly journaled: Keyspace;
  readonly clockOffset: Buffer;

  constructor(
    private readonly rows: Keyspace,
    local: Keyspace,
  ) {
    this.head = rows.key('head');
    this.slots = rows.key('slots');
    this.catalog = rows.within('catalog');
    this.apiKeys = rows.within('key');
    this.tallies = rows.within('tally');
    this.dropped = rows.within('dropped');
    this.loose = rows.within('loose');
    this.outbox = rows.within('outbox');
    this.requests = rows.within('request');
    this.requestAges = rows.within('age');
    this.stage = rows.key('stage');
    this.journals = local.within('journal');
    this.journaled = local.within('journaled');
    this.clockOffset = local.key('clock');
  }

  /** Everything that goes when a collection is dropped, or one part of it. */
  contents(...owner: number[]): Keyspace {
    return this.rows.within(...owner);
  }

  cellMap(collection: number, epoch: number): Buffer {
    return this.rows.key(collection, 'map', epoch);
  }

  tenants(collection: number): Keyspace {
    return this.rows.within(collection, 'tenant');
  }

  /** The whole tenants that have expiring points, in the order of their next expiry. */
  schedule(collection: number): Keyspace {
    return this.rows.within(collection, 'due');
  }

  /** Marks the parts of the whole tenants that have LARGE_POINTS, so that finding them takes no look at the rest. */
  large(collection: number): Keyspace {
    return this.rows.within(collection, 'large');
  }

  /** Holds the name of a part's whole tenant. */
  owner({ collection, part }: Scope): Buffer {
    return this.rows.key(collection, part, 'owner');
  }

  table(reader: Reader, { collection, part }: Scope): PointTable {
    return new PointTable(reader, this.contents(collection, part));
  }

  edges(reader: Reader, { collection, part }: Scope): EdgeTable {
    return new EdgeTable(reader, this.contents(collection, part));
  }

  journal({ collection, part }: Scope): Keyspace {
    return this.journals.within(collection, part);
  }
}
