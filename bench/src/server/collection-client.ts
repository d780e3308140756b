import { setTimeout as sleep } from 'node:timers/promises';
import { Client, credentials, type ServiceError, status } from '@grpc/grpc-js';
import {
  ClusterService,
  type Collection,
  CollectionService,
  type GetClusterResponse,
  type MethodDefinition,
  type PointInput,
  PointService,
  type SearchRequest,
  type SearchResponse,
  type ServiceDefinition,
} from '@nearcast/proto';
import { GRAPH } from '../contender/protocol';
import { BenchError, type DataSet, vectorAt } from '../data/data-set';

const collection = 'bench';
const CALL_TIMEOUT_MS = 3_600_000;
const UPSERT_BYTES = 2 * 2 ** 20;
const MAX_UPSERT_POINTS = 2000;
const UPSERTS_IN_FLIGHT = 4;
const UPSERT_ATTEMPTS = 100;
const RETRY_DELAY_MS = 100;
export const SEARCHES_PER_BATCH = 100;

/** Whatever is left out takes the server's default. */
export type SearchSettings = Pick<SearchRequest, 'ef' | 'targetRecall'>;

/** Runs `task` for 0, 1, 2 and so on while `more` allows, with a fixed number in flight. */
export async function inFlight(
  width: number,
  more: (index: number) => boolean,
  task: (index: number) => Promise<void>,
): Promise<void> {
  let next = 0;
  const lane = async (): Promise<void> => {
    while (more(next)) await task(next++);
  };
  await Promise.all(Array.from({ length: width }, lane));
}

/** The benchmark's one collection, through the public gRPC API. A point's id is its row number. */
export class CollectionClient {
  private readonly client: Client;

  constructor(
    address: string,
    private readonly data: DataSet,
    private readonly k: number,
  ) {
    const options = { 'grpc.max_receive_message_length': -1, 'grpc.enable_http_proxy': 0 };
    this.client = new Client(address, credentials.createInsecure(), options);
  }

  get batchCount(): number {
    return Math.ceil(this.data.queries.count / SEARCHES_PER_BATCH);
  }

  /** Both times count from the first write: to the last acknowledgement, and until indexing and routing are done. */
  async load(): Promise<{ writtenSeconds: number; indexedSeconds: number }> {
    const { base, metric } = this.data;
    const { createCollection, optimizeCollection } = CollectionService.methods;
    const settings = { name: collection, dimension: base.dimension, metric, index: GRAPH, requestId: '' };
    await this.call(CollectionService, createCollection, settings);
    const size = Math.min(MAX_UPSERT_POINTS, Math.ceil(UPSERT_BYTES / (4 * base.dimension)));
    const startMs = performance.now();
    await inFlight(
      UPSERTS_IN_FLIGHT,
      (batch) => batch * size < base.count,
      (batch) => this.upsert(batch * size, Math.min(size, base.count - batch * size)),
    );
    const writtenSeconds = (performance.now() - startMs) / 1000;
    await this.call(CollectionService, optimizeCollection, { collection });
    const indexedSeconds = (performance.now() - startMs) / 1000;
    const { pointCount, indexing } = await this.describe();
    const unindexed = indexing?.unindexedCount ?? 0;
    if (pointCount !== base.count || unindexed > 0) {
      throw new BenchError(
        `Of ${base.count} points written, the server has ${pointCount}, with ${unindexed} unindexed.`,
      );
    }
    return { writtenSeconds, indexedSeconds };
  }

  describe(): Promise<Collection> {
    return this.call(CollectionService, CollectionService.methods.getCollection, { collection });
  }

  cluster(): Promise<GetClusterResponse> {
    return this.call(ClusterService, ClusterService.methods.getCluster, {});
  }

  /** Writes the first points again, in one call that is not retried. */
  async rewrite(count: number): Promise<void> {
    const request = { collection, tenant: '', points: this.points(0, count), requestId: '' };
    await this.call(PointService, PointService.methods.upsert, request);
  }

  search(query: number, settings: SearchSettings): Promise<SearchResponse> {
    return this.call(PointService, PointService.methods.search, this.request(query, settings));
  }

  async searchBatch(batch: number, settings: SearchSettings): Promise<SearchResponse[]> {
    const first = batch * SEARCHES_PER_BATCH;
    const length = Math.min(SEARCHES_PER_BATCH, this.data.queries.count - first);
    const searches = Array.from({ length }, (_, at) => this.request(first + at, settings));
    return (await this.call(PointService, PointService.methods.searchBatch, { collection, searches }))
      .results;
  }

  async searchAll(settings: SearchSettings): Promise<{ rows: number[][]; responses: SearchResponse[] }> {
    const responses: SearchResponse[] = [];
    for (let batch = 0; batch < this.batchCount; batch++)
      responses.push(...(await this.searchBatch(batch, settings)));
    return { responses, rows: responses.map(({ hits }) => hits.map((hit) => Number(hit.id))) };
  }

  close(): void {
    this.client.close();
  }

  private request(query: number, settings: SearchSettings): SearchRequest {
    const vector = vectorAt(this.data.queries, query);
    return {
      collection,
      tenants: [],
      vector,
      k: this.k,
      offset: 0,
      withVector: false,
      allowPartial: false,
      vectors: [],
      text: '',
      explain: false,
      ...settings,
    };
  }

  private points(first: number, length: number): PointInput[] {
    return Array.from({ length }, (_, at) => ({
      id: String(first + at),
      vector: vectorAt(this.data.base, first + at),
    }));
  }

  /** A server under load may ask a writer to come back. The wait counts as load time. */
  private async upsert(first: number, length: number): Promise<void> {
    const request = {
      collection,
      tenant: '',
      points: this.points(first, length),
      requestId: `load-${first}`,
    };
    for (let attempt = 1; ; attempt++) {
      try {
        await this.call(PointService, PointService.methods.upsert, request);
        return;
      } catch (error) {
        const { code } = error as ServiceError;
        const passing = code === status.RESOURCE_EXHAUSTED || code === status.UNAVAILABLE;
        if (!passing || attempt === UPSERT_ATTEMPTS) throw error;
        await sleep(RETRY_DELAY_MS);
      }
    }
  }

  private call<Request, Response>(
    service: ServiceDefinition,
    method: MethodDefinition<Request, Response>,
    request: Request,
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      this.client.makeUnaryRequest(
        `/${service.name}/${method.name}`,
        (message: Request) => method.request.encode(message),
        (bytes) => method.response.decode(bytes),
        request,
        { deadline: Date.now() + CALL_TIMEOUT_MS },
        (error, response) => (error ? reject(error) : resolve(response as Response)),
      );
    });
  }
}
