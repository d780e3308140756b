/** A collection's points in pages, by tenant and then by id. */
import type { ListTenantsResponse } from '@nearcast/proto';
import { jsonText, type Point, type ValueObject } from '@nearcast/tables';
import type { CollectionCalls, StoredPoint } from '../client/collection-calls';
import type { Wire } from '../client/wire';

const PAGE_POINTS = 500;
const LISTED_TENANTS = 1000;
/** So many small tenants are read ahead, since each takes a call. */
const READ_AHEAD = 32;
const SMALL_TENANT_BYTES = 2 ** 17;

export interface Selection {
  /** Undefined for all, or in a collection without tenants. */
  tenants: string[] | undefined;
  filter: ValueObject | undefined;
}

interface Page {
  points: StoredPoint[];
  next_cursor: string;
}

export async function* pagesOf(
  calls: CollectionCalls,
  isMultiTenant: boolean,
  { tenants, filter }: Selection,
): AsyncIterable<Point[]> {
  const scroll = (tenant: string | undefined, cursor = ''): Promise<Page> => {
    const page = calls.points<Page>(
      'scroll',
      jsonText({ tenant, filter, cursor, limit: PAGE_POINTS, with_vector: true }),
    );
    // It is awaited in its turn, and may fail before that.
    page.catch(() => undefined);
    return page;
  };
  async function* all(tenant: string | undefined, first = scroll(tenant)): AsyncIterable<Point[]> {
    for (let next: Promise<Page> | undefined = first; next !== undefined;) {
      const { points, next_cursor: cursor }: Page = await next;
      next = cursor === '' ? undefined : scroll(tenant, cursor);
      yield points.map((point) => pointOf(point, tenant));
    }
  }

  if (tenants !== undefined || !isMultiTenant) {
    for (const tenant of new Set(tenants ?? [undefined])) yield* all(tenant);
    return;
  }
  const ahead: [string, Promise<Page> | undefined][] = [];
  let cursor = '';
  do {
    const listed = await calls.tenants<Wire<ListTenantsResponse>>({ limit: String(LISTED_TENANTS), cursor });
    for (const { name, bytes } of listed.tenants) {
      ahead.push([name, bytes <= SMALL_TENANT_BYTES ? scroll(name) : undefined]);
      if (ahead.length === READ_AHEAD) yield* all(...ahead.shift()!);
    }
    cursor = listed.next_cursor;
  } while (cursor !== '');
  for (const [name, first] of ahead) yield* all(name, first);
}

/** A life of 0 is written too, so that a collection's default does not shorten it. Bits are the vector's 0 and 1. */
function pointOf(
  { id, vector, sparse, ttl_seconds, payload }: StoredPoint,
  tenant: string | undefined,
): Point {
  return {
    id,
    tenant,
    vector: vector.length > 0 ? Float32Array.from(vector) : undefined,
    sparse: Object.keys(sparse).length > 0 ? sparse : undefined,
    ttl_seconds,
    payload,
  };
}
