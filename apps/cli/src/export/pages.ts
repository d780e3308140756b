/** A collection in pages, by tenant: its points by id, and then its edges. */
import { sparseBytes } from '@nearcast/platform';
import { encodeStruct, type JsonObject, type ListTenantsResponse } from '@nearcast/proto';
import type { ValueObject } from '@nearcast/tables';
import type { CollectionCalls, StoredPoint } from '../client/collection-calls';
import type { Wire } from '../client/wire';
import { readingAhead } from './read-ahead';
import { NO_EDGES, type Page, TenantReader } from './tenant-reader';

/** So many tenants are listed at once, and the small ones among them read side by side, since each takes a call. */
const GROUP_TENANTS = 100;
const SMALL_TENANT_BYTES = 2 ** 17;

export interface Selection {
  /** Undefined for all, or in a collection without tenants. */
  tenants: string[] | undefined;
  filter: ValueObject | undefined;
}

type Listing = Wire<ListTenantsResponse>;

export async function* pagesOf(
  calls: CollectionCalls,
  isMultiTenant: boolean,
  { tenants, filter }: Selection,
): AsyncIterable<Page> {
  if (tenants !== undefined || !isMultiTenant) {
    for (const tenant of new Set(tenants ?? [undefined]))
      yield* new TenantReader(calls, tenant, filter).pages();
    return;
  }
  const read = (cursor: string): Promise<Group> => readGroup(calls, filter, cursor);
  for await (const { readers } of readingAhead(await read(''), read))
    for (const reader of readers) yield* reader.pages();
}

interface Group {
  readers: TenantReader[];
  next_cursor: string;
}

/**
 * Edges count in a tenant's bytes, so one whose points explain all its bytes is not asked for edges. That must hold both
 * before and after the points are read, or a write in between could make up for the edges.
 */
async function readGroup(
  calls: CollectionCalls,
  filter: Selection['filter'],
  cursor: string,
): Promise<Group> {
  const list = (): Promise<Listing> => calls.tenants({ limit: String(GROUP_TENANTS), cursor });
  const { tenants, next_cursor } = await list();
  const all = tenants.map(({ name, bytes }) => ({
    name,
    bytes,
    reader: new TenantReader(calls, name, filter),
  }));
  const small = all.filter(({ bytes }) => bytes <= SMALL_TENANT_BYTES);
  await Promise.all(small.map(async ({ reader }) => (reader.firstPoints = await reader.points())));
  const later = new Map((await list()).tenants.map(({ name, bytes }) => [name, bytes]));
  await Promise.all(
    small.map(async ({ name, bytes, reader }) => {
      const { points, next_cursor: more } = reader.firstPoints!;
      const isEmpty = points.length === 0 && more === '';
      const isExplained = later.get(name) === bytes && bytesOf(points) === bytes;
      reader.firstEdges = isEmpty || isExplained ? NO_EDGES : await reader.edges();
    }),
  );
  return { readers: all.map(({ reader }) => reader), next_cursor };
}

/** As the server counts them. */
function bytesOf(points: StoredPoint[]): number {
  let bytes = 0;
  for (const { id, vector, sparse, payload } of points) {
    bytes += Buffer.byteLength(id) + 4 * vector.length + encodeStruct(payload as JsonObject).length;
    bytes += sparseBytes(
      Object.entries(sparse).map(([name, { values }]) => ({ name, values: Float32Array.from(values) })),
    );
  }
  return bytes;
}
