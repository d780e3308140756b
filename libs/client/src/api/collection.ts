import { Binder, objectOf } from '../calls/binder';
import type { Calls } from '../calls/calls';
import type { CallOptions } from '../calls/options';
import type {
  SearchBatchResponse,
  SearchRequest,
  SearchResponse,
  UpsertResponse,
} from '../generated/messages';
import type { Patch, Payload } from '../messages/values';
import { type PointSource, upsert, type UpsertOptions } from './upsert';

/* eslint-disable @typescript-eslint/explicit-function-return-type -- The types follow from the .proto files. */

type Search = Omit<SearchRequest, 'collection'>;

export type TenantName = string | number | bigint;

function tenantsClient(calls: Calls, collection: string) {
  const bind = new Binder(calls, { collection });
  return {
    /** Yields every tenant, in the order of their names. */
    list: bind.items('TenantService.ListTenants', 'tenants'),
    /** One page of `list`. */
    listPage: bind.request('TenantService.ListTenants'),
    /** A tenant's size and quota. */
    get: bind.subject('TenantService.GetTenant', 'tenant'),
    /** Sets or removes a tenant's own quota. */
    update: bind.subject('TenantService.UpdateTenant', 'tenant'),
    /** Deletes a tenant's points and its own quota. */
    delete: bind.subject('TenantService.DeleteTenant', 'tenant'),
  };
}

export function collectionClient<P>(calls: Calls, collection: string, tenant: TenantName | undefined) {
  const bind = new Binder<P, 'collection' | 'tenant'>(calls, { collection, tenant });
  const patches = new Binder<Patch<P>, 'collection' | 'tenant'>(calls, { collection, tenant });
  const whole = new Binder<P, 'collection'>(calls, { collection });
  const search = whole.request('PointService.Search');
  const searchBatch = whole.request('PointService.SearchBatch');
  const scoped = (request: Search): Search =>
    tenant === undefined
      ? request
      : { ...objectOf('a search', request), tenants: request.tenants ?? [tenant] };
  return {
    /**
     * Creates or replaces points, any number of them. They are sent in batches, of which each is checked whole.
     * An error has `progress`.
     */
    upsert: (points: PointSource<P>, options?: UpsertOptions): Promise<UpsertResponse> =>
      upsert(calls, { collection, tenant }, points, options),
    /** The points of these ids that exist, in the order asked. */
    get: bind.subject('PointService.Get', 'ids'),
    /** Changes the vectors, the expiry or part of the payload of points that exist. */
    update: patches.subject('PointService.Update', 'points'),
    /** Deletes by exactly one of `ids`, `filter` and `all`. */
    delete: bind.request('PointService.Delete'),
    /** Counts points exactly. */
    count: bind.request('PointService.Count'),
    /** Counts points by the values of a field. */
    countValues: bind.request('PointService.CountValues'),
    /** Yields every point that matches, reading `limit` at a time. */
    scroll: bind.items('PointService.Scroll', 'points'),
    /** One page of `scroll`. */
    scrollPage: bind.request('PointService.Scroll'),
    /** Draws points at random, and says which shard serves each. */
    sample: bind.request('PointService.Sample'),
    /** Ranks points by vectors, a text or both. `tenants` is the handle's tenant unless it is given. */
    search: async (request: Search, options?: CallOptions): Promise<SearchResponse<P>> =>
      search(scoped(request), options),
    /** Runs many searches in one request. If one fails, all do. */
    searchBatch: async (
      searches: readonly Search[],
      options?: CallOptions,
    ): Promise<SearchBatchResponse<P>> =>
      searchBatch({ searches: Array.isArray(searches) ? searches.map(scoped) : searches }, options),
    /** The tenants of a multi-tenant collection. */
    tenants: tenantsClient(calls, collection),
  };
}

export type CollectionClient<P = Payload> = ReturnType<typeof collectionClient<P>>;
export type TenantsClient = ReturnType<typeof tenantsClient>;
