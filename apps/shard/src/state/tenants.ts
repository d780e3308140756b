import { TenantRecord } from '@nearcast/proto/internal';
import { decodeKey, rangeAfter, type Reader } from '@nearcast/store';
import { LRUCache } from 'lru-cache';
import { type Layout, tenantKey } from './layout';
import { emptyTotals } from './tally';

const CACHE_BYTES = 4 * 1024 * 1024;
/** About what an entry takes beside its name. */
const ENTRY_BYTES = 320;

export interface TenantName {
  collection: number;
  tenant: string;
}

/** What a tenant without a row has. */
export const NO_TENANT: Readonly<TenantRecord> = { part: 0, totals: emptyTotals() };

export function hasRow({ part, quota }: TenantRecord): boolean {
  return part !== 0 || quota !== undefined;
}

/** The rows of whole tenants as of the last batch that was applied, with the recently used ones in memory. */
export class TenantCache {
  private readonly records = new LRUCache<string, TenantRecord>({
    maxSize: CACHE_BYTES,
    sizeCalculation: (_, key) => ENTRY_BYTES + 2 * key.length,
  });
  /** Rows that are being read. A batch that is applied meanwhile leaves its newer record here. */
  private readonly reads = new Map<string, { readers: number; newer?: TenantRecord }>();

  constructor(
    private readonly store: Reader,
    private readonly layout: Layout,
  ) {}

  async get(name: TenantName): Promise<TenantRecord> {
    return this.records.get(tenantKey(name.collection, name.tenant)) ?? (await this.read([name]))[0]!;
  }

  /** Brings tenants into memory in one round trip. */
  async prefetch(names: readonly TenantName[]): Promise<void> {
    const missing = names.filter(
      ({ collection, tenant }) => !this.records.get(tenantKey(collection, tenant)),
    );
    if (missing.length > 0) await this.read(missing);
  }

  /** The record is on disk, and is not changed again. */
  publish(key: string, record: TenantRecord): void {
    this.records.set(key, record);
    const read = this.reads.get(key);
    if (read !== undefined) read.newer = record;
  }

  private async read(names: readonly TenantName[]): Promise<TenantRecord[]> {
    const { layout, reads } = this;
    const rowKeys = names.map(({ collection, tenant }) => layout.tenants(collection).key(tenant));
    const keys = names.map(({ collection, tenant }) => tenantKey(collection, tenant));
    for (const key of keys) {
      const read = reads.get(key) ?? { readers: 0 };
      read.readers++;
      reads.set(key, read);
    }
    try {
      const values = await this.store.getMany(rowKeys);
      return keys.map((key, i) => {
        const record = reads.get(key)!.newer ?? decodeTenant(values[i]);
        this.records.set(key, record);
        return record;
      });
    } finally {
      for (const key of keys) if (--reads.get(key)!.readers === 0) reads.delete(key);
    }
  }
}

export function decodeTenant(row: Buffer | undefined): TenantRecord {
  return row === undefined ? NO_TENANT : TenantRecord.decode(row);
}

/** The whole tenants of a collection after one name, or from the first for ''. */
export async function* tenantsAfter(
  reader: Reader,
  layout: Layout,
  { collection, tenant: after }: TenantName,
  pageRows = 256,
): AsyncIterable<{ tenant: string; record: TenantRecord }> {
  const keys = layout.tenants(collection);
  for (let last = keys.key(after); ;) {
    const page = await reader.scan(rangeAfter(keys.range(), last), { rows: pageRows });
    if (page.length === 0) return;
    for (const { key, value } of page)
      yield { tenant: decodeKey(key).at(-1) as string, record: TenantRecord.decode(value) };
    last = page.at(-1)!.key;
  }
}
