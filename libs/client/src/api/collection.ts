import { Binder, objectOf } from '../calls/binder';
import type { Calls } from '../calls/calls';
import type { CallOptions } from '../calls/options';
import type {
  AddEdgesResponse,
  EdgeKey,
  RemoveEdgesResponse,
  SearchBatchResponse,
  SearchGraphRequest,
  SearchGraphResponse,
  SearchRequest,
  SearchResponse,
  UpsertResponse,
} from '../generated/messages';
import type { Patch, Payload } from '../messages/values';
import { addEdges, type AddEdgesOptions, type EdgeSource, withoutProperties } from './edges';
import { queryMethod } from './query';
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

export function collectionClient<P, E>(calls: Calls, collection: string, tenant: TenantName | undefined) {
  const bind = new Binder<P, 'collection' | 'tenant', E>(calls, { collection, tenant });
  const patches = new Binder<Patch<P>, 'collection' | 'tenant'>(calls, { collection, tenant });
  const whole = new Binder<P, 'collection', E>(calls, { collection });
  const search = whole.request('PointService.Search');
  const searchBatch = whole.request('PointService.SearchBatch');
  const searchGraph = whole.request('GraphService.SearchGraph');
  const removeEdges = bind.subject('GraphService.RemoveEdges', 'edges');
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
    /** Runs a SELECT or a MATCH on this collection, with the value of each `$name` in `params`. */
    query: queryMethod(calls, { collection, tenant }),
    /**
     * Creates or replaces edges between points that exist, any number of them. They are sent in batches, as by
     * `upsert`. An error has `progress`.
     */
    addEdges: (edges: EdgeSource<E>, options?: AddEdgesOptions): Promise<AddEdgesResponse> =>
      addEdges(calls, { collection, tenant }, edges, options),
    /** Removes those of these edges that exist. Their properties do not matter. */
    removeEdges: (
      edges: readonly EdgeKey[],
      options?: Parameters<typeof removeEdges>[1],
    ): Promise<RemoveEdgesResponse> =>
      removeEdges(Array.isArray(edges) ? edges.map(withoutProperties) : edges, options),
    /** Yields every edge, or those of the point `id`, reading `limit` at a time. */
    listEdges: bind.items('GraphService.ListEdges', 'edges'),
    /** One page of `listEdges`. */
    listEdgesPage: bind.request('GraphService.ListEdges'),
    /** Counts the edges of the points of these ids that exist. */
    getDegrees: bind.subject('GraphService.GetDegrees', 'ids'),
    /** Visits the points that can be reached from those of these ids. */
    traverse: bind.subject('GraphService.Traverse', 'starts'),
    /** Runs `search`, and visits the points that can be reached from its hits. */
    searchGraph: async (
      request: Omit<SearchGraphRequest, 'collection'>,
      options?: CallOptions,
    ): Promise<SearchGraphResponse<P, E>> =>
      searchGraph(
        { ...objectOf('the request', request), search: request.search && scoped(request.search) },
        options,
      ),
    /** The tenants of a multi-tenant collection. */
    tenants: tenantsClient(calls, collection),
  };
}

export type CollectionClient<P = Payload, E = Payload> = ReturnType<typeof collectionClient<P, E>>;
export type TenantsClient = ReturnType<typeof tenantsClient>;
