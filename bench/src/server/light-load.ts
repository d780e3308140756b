import {
  PointService,
  SearchBatchRequest,
  SearchRequest,
  SearchStreamRequest,
  SearchStreamResponse,
} from '@nearcast/proto';
import { BenchError } from '../data/data-set';
import { cpuUsOf, treeOf } from '../measure/cores';
import type { Timing } from '../measure/statistics';
import type { Run } from '../run';
import { inFlight, message } from './api-client';
import { BareConnection, framed, unframing } from './bare-connection';
import { type CollectionClient, SEARCHES_PER_BATCH } from './collection-client';
import { BATCHES_IN_FLIGHT, SEARCHES_IN_FLIGHT, TimedLoad } from './timed-load';

const WARM_UP_PASSES = 10;
const HEALTH_CHECK = '/grpc.health.v1.Health/Check';
const pathOf = (method: { name: string }): string => `/${PointService.name}/${method.name}`;

/** Makes rounds of calls that were encoded beforehand, on plain HTTP/2, so that one core keeps a server busy. */
export class LightLoad {
  private readonly connection: BareConnection;
  private readonly queryCount: number;

  constructor(
    private readonly run: Run,
    private readonly client: CollectionClient,
    private readonly server: { pid: number; address: string; key: string },
  ) {
    this.connection = new BareConnection(server.address, server.key);
    this.queryCount = run.data.queries.count;
  }

  /** A new server's compiler needs thousands of calls to settle, more than a short first round has. */
  async warmUp(): Promise<void> {
    const bodies = this.requests({ ef: this.run.options.k, maxShards: 1 }).map((request) =>
      framed(SearchRequest.encode(request)),
    );
    const path = pathOf(PointService.methods.search);
    const more = (call: number): boolean => call < WARM_UP_PASSES * bodies.length;
    await inFlight(SEARCHES_IN_FLIGHT, more, (call) => this.call(path, bodies[call % bodies.length]!, 1));
  }

  /** The gRPC health check: a call that does nothing. */
  empty(width: number): () => Promise<Timing> {
    const body = framed(Buffer.alloc(0));
    return () => this.time(width, this.queryCount, () => this.call(HEALTH_CHECK, body, 1));
  }

  unary(settings: Partial<SearchRequest>, width: number): () => Promise<Timing> {
    const path = pathOf(PointService.methods.search);
    const bodies = this.requests(settings).map((request) => framed(SearchRequest.encode(request)));
    return () => this.time(width, bodies.length, (query) => this.call(path, bodies[query]!, 1));
  }

  batched(settings: Partial<SearchRequest>): () => Promise<Timing> {
    const path = pathOf(PointService.methods.searchBatch);
    const batches = Array.from({ length: this.client.batchCount }, (_, batch) => {
      const request = this.client.batchRequest(batch, { ...settings, withPayload: false });
      return { body: framed(SearchBatchRequest.encode(request)), size: request.searches.length };
    });
    return () =>
      this.time(BATCHES_IN_FLIGHT, batches.length, (batch) =>
        this.call(path, batches[batch]!.body, batches[batch]!.size),
      );
  }

  /** As many queries are in flight as with `batched`. */
  streamed(settings: Partial<SearchRequest>): () => Promise<Timing> {
    const bodies = this.requests(settings).map((request, query) =>
      framed(SearchStreamRequest.encode(message(SearchStreamRequest, { tag: String(query), request }))),
    );
    return async () => {
      const stream = this.connection.open(pathOf(PointService.methods.searchStream));
      const waiting = bodies.map((): ((queries: number) => void)[] => []);
      const failure = new Promise<never>((_, reject) => {
        const receive = (bytes: Buffer): void => {
          const { tag, outcome } = SearchStreamResponse.decode(bytes);
          if (outcome?.case !== 'result')
            reject(new BenchError(`A search of the stream failed: ${JSON.stringify(outcome)}`));
          else waiting[Number(tag)]!.shift()!(1);
        };
        stream.on('data', unframing(receive)).on('error', reject);
        stream.on('end', () => reject(new BenchError('The server ended the stream.')));
      });
      const send = (query: number): Promise<number> =>
        new Promise((resolve) => {
          waiting[query]!.push(resolve);
          stream.write(bodies[query]!);
        });
      const round = this.time(BATCHES_IN_FLIGHT * SEARCHES_PER_BATCH, bodies.length, send);
      return Promise.race([round, failure]).finally(() => stream.end());
    };
  }

  close(): void {
    this.connection.close();
  }

  private requests(settings: Partial<SearchRequest>): SearchRequest[] {
    const own = { ...settings, withPayload: false };
    return Array.from({ length: this.queryCount }, (_, query) => this.client.request(query, own));
  }

  private async call(path: string, body: Buffer, queries: number): Promise<number> {
    const { trailers } = await this.connection.call(path, body);
    if (trailers['grpc-status'] === '0') return queries;
    throw new BenchError(`${path} failed: ${String(trailers['grpc-message'])}`);
  }

  private async time(...round: Parameters<TimedLoad['time']>): Promise<Timing> {
    const pids = treeOf(this.server.pid);
    const load = new TimedLoad(this.run, this.client, { cpuUs: () => Promise.resolve(cpuUsOf(pids)) });
    const [cpuBefore, startMs] = [process.cpuUsage(), performance.now()];
    const timing = await load.time(...round);
    const { user, system } = process.cpuUsage(cpuBefore);
    return { ...timing, generatorBusy: (user + system) / 1000 / (performance.now() - startMs) };
  }
}
