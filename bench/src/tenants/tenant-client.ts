import { setTimeout as sleep } from 'node:timers/promises';
import { PointService, UpsertRequest } from '@nearcast/proto';
import { BenchError } from '../data/data-set';
import { computeExactAnswers } from '../data/exact-answers';
import { percentile } from '../measure/statistics';
import { RecallTally, subsetOf } from '../measure/subset';
import type { Run } from '../run';
import { inFlight, patiently } from '../server/api-client';
import { BareConnection, framed } from '../server/bare-connection';
import { type CollectionClient, rowsOf, UPSERTS_IN_FLIGHT } from '../server/collection-client';
import type { Population, Tenant } from './population';

/** Most writes are a few points, so many must wait together to share a sync. */
const SMALL_UPSERTS_IN_FLIGHT = 64;
const SEARCHES_IN_FLIGHT = 16;
/** Searches keep to this schedule whatever the server does, so a stall counts against every one that it delays. */
const SEARCH_INTERVAL_MS = 10;

/** What the benchmark asks of the tenants on one server. */
export class TenantClient {
  private nextQuery = 0;
  private nextTenant = 0;
  private readonly shuffled: Tenant[];

  constructor(
    private readonly run: Run,
    private readonly client: CollectionClient,
    private readonly population: Population,
  ) {
    this.shuffled = population.shuffled();
  }

  async load(): Promise<void> {
    await this.client.create({ multiTenant: true });
    const upserts = this.population.upserts(this.shuffled);
    const lane = async (): Promise<void> => {
      for (let next = upserts.next(); !next.done; next = upserts.next()) {
        const request = next.value;
        await patiently(() => this.client.api.call(PointService, PointService.methods.upsert, request));
      }
    };
    await Promise.all(Array.from({ length: SMALL_UPSERTS_IN_FLIGHT }, lane));
    await this.client.optimize(this.population.pointCount);
  }

  /** Resolves with the milliseconds that it took. */
  async search(tenant: Tenant): Promise<number> {
    const startMs = performance.now();
    await this.hits(tenant, this.takeQuery());
    return performance.now() - startMs;
  }

  searchAll(): Promise<void> {
    const { shuffled } = this;
    return inFlight(
      SEARCHES_IN_FLIGHT,
      (at) => at < shuffled.length,
      (at) => this.search(shuffled[at]!),
    );
  }

  async recallOf(tenants: readonly Tenant[], queriesEach: number): Promise<number> {
    const tally = new RecallTally(this.run.options.k, computeExactAnswers);
    for (const tenant of tenants) {
      const queries = Array.from({ length: queriesEach }, () => this.takeQuery());
      const found = await Promise.all(queries.map((query) => this.hits(tenant, query)));
      tally.add(subsetOf(this.run.data, this.population.rowsOf(tenant), queries), found);
    }
    return tally.recall;
  }

  /** The p99, in milliseconds, of searches of one tenant after another until `work` ends. */
  async p99During(work: Promise<unknown>): Promise<number> {
    const state = { isOver: false };
    const ended = work.finally(() => (state.isOver = true));
    const searches: Promise<number>[] = [];
    for (let dueMs = performance.now(); searches.length === 0 || !state.isOver; dueMs += SEARCH_INTERVAL_MS) {
      if (dueMs > performance.now()) await sleep(dueMs - performance.now());
      const search = this.search(this.shuffled[this.nextTenant++ % this.shuffled.length]!);
      search.catch(() => (state.isOver = true));
      searches.push(search);
    }
    await ended;
    return percentile(await Promise.all(searches), 0.99);
  }

  /**
   * Gives a function that writes a new tenant at full speed. Its requests are encoded now, and sent without a copy,
   * because this thread also times the searches, and its own garbage collections would count against the server.
   */
  prepareBulkLoad(address: string, tenant: Tenant): () => Promise<void> {
    const bodies = Array.from(this.population.upserts([tenant]), (request) =>
      framed(UpsertRequest.encode(request)),
    );
    return async () => {
      const writer = new BareConnection(address);
      const write = async (body: Buffer): Promise<void> => {
        const { trailers } = await writer.call(
          `/${PointService.name}/${PointService.methods.upsert.name}`,
          body,
        );
        const code = Number(trailers['grpc-status']);
        if (code !== 0) throw Object.assign(new BenchError(String(trailers['grpc-message'])), { code });
      };
      await inFlight(
        UPSERTS_IN_FLIGHT,
        (at) => at < bodies.length,
        (at) => patiently(() => write(bodies[at]!)),
      ).finally(() => writer.close());
    };
  }

  private takeQuery(): number {
    return this.nextQuery++ % this.run.data.queries.count;
  }

  private async hits({ name, size }: Tenant, query: number): Promise<number[]> {
    const response = await this.client.search(query, { tenants: [name] });
    const wanted = Math.min(size, this.run.options.k);
    if (response.hits.length === wanted && response.hits.every((hit) => hit.tenant === name))
      return rowsOf(response);
    throw new BenchError(
      `Tenant ${name} should have given ${wanted} hits of its own: ${JSON.stringify(response.hits)}`,
    );
  }
}
