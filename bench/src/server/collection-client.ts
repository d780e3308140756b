import {
  ClusterService,
  type Collection,
  CollectionService,
  type CreateCollectionRequest,
  type GetClusterResponse,
  PointInput,
  PointService,
  type SearchBatchRequest,
  SearchRequest,
  type SearchResponse,
} from '@nearcast/proto';
import { GRAPH } from '../contender/protocol';
import { BenchError, type DataSet, vectorAt } from '../data/data-set';
import { ApiClient, inFlight, message, patiently } from './api-client';

export const COLLECTION = 'bench';
const collection = COLLECTION;
const UPSERT_BYTES = 2 * 2 ** 20;
const MAX_UPSERT_POINTS = 2000;
export const UPSERTS_IN_FLIGHT = 4;
export const SEARCHES_PER_BATCH = 100;

/** Whatever is left out takes the server's default. It may differ from query to query. */
export type SearchSettings = Partial<SearchRequest> | ((query: number) => Partial<SearchRequest>);

/** What a collection has beside its vectors. */
export interface Extras {
  settings?: Partial<CreateCollectionRequest>;
  payloadOf?: (row: number) => Uint8Array;
}

export function pointsPerUpsert(dimension: number): number {
  return Math.min(MAX_UPSERT_POINTS, Math.ceil(UPSERT_BYTES / (4 * dimension)));
}

/** The benchmark's one collection, through the public gRPC API. A point's id is its row number. */
export class CollectionClient {
  readonly api: ApiClient;

  constructor(
    address: string,
    private readonly data: DataSet,
    private readonly k: number,
    key?: string,
  ) {
    this.api = new ApiClient(address, key);
  }

  get batchCount(): number {
    return Math.ceil(this.data.queries.count / SEARCHES_PER_BATCH);
  }

  async create(settings: Extras['settings']): Promise<void> {
    const { base, metric } = this.data;
    const request = { name: collection, dimension: base.dimension, metric, index: GRAPH, ...settings };
    await this.api.call(CollectionService, CollectionService.methods.createCollection, request);
  }

  /** Both times count from the first write: to the last acknowledgement, and until indexing and routing are done. */
  async load({ settings, payloadOf }: Extras = {}): Promise<{
    writtenSeconds: number;
    indexedSeconds: number;
  }> {
    const { count, dimension } = this.data.base;
    await this.create(settings);
    const size = pointsPerUpsert(dimension);
    const startMs = performance.now();
    await inFlight(
      UPSERTS_IN_FLIGHT,
      (batch) => batch * size < count,
      (batch) => {
        const points = this.points(batch * size, Math.min(size, count - batch * size), payloadOf);
        const request = { collection, points, requestId: `load-${batch}` };
        return patiently(() => this.api.call(PointService, PointService.methods.upsert, request));
      },
    );
    const writtenSeconds = (performance.now() - startMs) / 1000;
    await this.optimize(count);
    return { writtenSeconds, indexedSeconds: (performance.now() - startMs) / 1000 };
  }

  /** Fails unless the collection then has this many points, all indexed. */
  async optimize(written: number): Promise<void> {
    await this.api.call(CollectionService, CollectionService.methods.optimizeCollection, { collection });
    const { pointCount, indexing } = await this.describe();
    const unindexed = indexing?.unindexedCount ?? 0;
    if (pointCount === written && unindexed === 0) return;
    throw new BenchError(
      `Of ${written} points written, the server has ${pointCount}, with ${unindexed} unindexed.`,
    );
  }

  describe(): Promise<Collection> {
    return this.api.call(CollectionService, CollectionService.methods.getCollection, { collection });
  }

  cluster(): Promise<GetClusterResponse> {
    return this.api.call(ClusterService, ClusterService.methods.getCluster, {});
  }

  /** Writes the first points again, in one call that is not retried. */
  async rewrite(count: number): Promise<void> {
    await this.api.call(PointService, PointService.methods.upsert, {
      collection,
      points: this.points(0, count),
    });
  }

  search(query: number, settings: SearchSettings): Promise<SearchResponse> {
    return this.api.call(PointService, PointService.methods.search, this.request(query, settings));
  }

  batchRequest(batch: number, settings: SearchSettings): SearchBatchRequest {
    const first = batch * SEARCHES_PER_BATCH;
    const length = Math.min(SEARCHES_PER_BATCH, this.data.queries.count - first);
    const searches = Array.from({ length }, (_, at) => this.request(first + at, settings));
    return { collection, searches };
  }

  async searchBatch(batch: number, settings: SearchSettings): Promise<SearchResponse[]> {
    const request = this.batchRequest(batch, settings);
    return (await this.api.call(PointService, PointService.methods.searchBatch, request)).results;
  }

  async searchAll(settings: SearchSettings): Promise<{ rows: number[][]; meanShards: number }> {
    const responses: SearchResponse[] = [];
    for (let batch = 0; batch < this.batchCount; batch++)
      responses.push(...(await this.searchBatch(batch, settings)));
    const asked = responses.reduce((sum, { stats }) => sum + (stats?.shardsQueried ?? NaN), 0);
    return { rows: responses.map(rowsOf), meanShards: asked / responses.length };
  }

  close(): void {
    this.api.close();
  }

  request(query: number, settings: SearchSettings): SearchRequest {
    const vector = vectorAt(this.data.queries, query);
    const own = typeof settings === 'function' ? settings(query) : settings;
    return message(SearchRequest, { collection, vector, k: this.k, ...own });
  }

  private points(first: number, length: number, payloadOf?: Extras['payloadOf']): PointInput[] {
    return Array.from({ length }, (_, at) => {
      const row = first + at;
      return message(PointInput, {
        id: String(row),
        vector: vectorAt(this.data.base, row),
        payload: payloadOf?.(row),
      });
    });
  }
}

export function rowsOf({ hits }: SearchResponse): number[] {
  return hits.map((hit) => Number(hit.id));
}
