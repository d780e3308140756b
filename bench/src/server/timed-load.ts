import { type Timing, timingOf } from '../measure/statistics';
import type { Run } from '../run';
import { inFlight } from './api-client';
import type { CollectionClient, SearchSettings } from './collection-client';
import type { ServerProcess } from './server-process';

export const SEARCHES_IN_FLIGHT = 32;
export const BATCHES_IN_FLIGHT = 2;

/** Times rounds of searches on one server. A round is whole passes over the queries, as a contender's is. */
export class TimedLoad {
  constructor(
    private readonly run: Run,
    private readonly client: CollectionClient,
    private readonly server: Pick<ServerProcess, 'cpuUs'>,
  ) {}

  unary(settings: SearchSettings, width = 1): Promise<Timing> {
    return this.time(width, this.run.data.queries.count, async (query) => {
      await this.client.search(query, settings);
      return 1;
    });
  }

  batched(settings: SearchSettings): Promise<Timing> {
    return this.time(
      BATCHES_IN_FLIGHT,
      this.client.batchCount,
      async (batch) => (await this.client.searchBatch(batch, settings)).length,
    );
  }

  /** @param call Resolves with the number of queries answered. */
  async time(width: number, callsPerPass: number, call: (index: number) => Promise<number>): Promise<Timing> {
    const { seconds } = this.run.options;
    const latenciesMs: number[] = [];
    let queries = 0;
    const cpuBeforeUs = await this.server.cpuUs();
    const startMs = performance.now();
    await inFlight(
      width,
      (index) => index === 0 || index % callsPerPass !== 0 || performance.now() - startMs < 1000 * seconds,
      async (index) => {
        const sentMs = performance.now();
        const answered = await call(index % callsPerPass);
        queries += answered;
        latenciesMs.push(performance.now() - sentMs);
      },
    );
    const wallMs = performance.now() - startMs;
    return timingOf(latenciesMs, queries, wallMs, (await this.server.cpuUs()) - cpuBeforeUs);
  }
}
