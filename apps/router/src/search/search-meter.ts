import { concatenate } from '@nearcast/placement';
import { Call, CoordinatorLink } from '@nearcast/platform';
import { CellLoadService, type CollectionSpec, type SearchTally } from '@nearcast/proto/internal';
import { Inject, Injectable, type OnApplicationShutdown } from '@nestjs/common';

const FIRST_PAUSE_MS = 1000;
const REPORT_TIMEOUT_MS = 2000;
const MOST_TALLIES = 256;
const MOST_SAMPLE_BYTES = 1 << 20;

interface Tally {
  epoch: number;
  queries: number;
  /** By shard. */
  searches: Map<number, number>;
  sample: Float32Array[];
}

/**
 * Counts the searches that each shard serves for each collection with cells, keeps the few queries that the coordinator
 * asks for, and reports both in the background. A report that fails is dropped, so no search depends on one.
 */
@Injectable()
export class SearchMeter implements OnApplicationShutdown {
  /** By collection, since the last report. */
  private tallies = new Map<number, Tally>();
  private chances = new Map<number, number>();
  private sampleBytes = 0;
  private pauseMs = FIRST_PAUSE_MS;
  private isReporting = false;
  private readonly lifetime = new Call();

  constructor(@Inject(CoordinatorLink) private readonly coordinator: CoordinatorLink) {}

  onApplicationShutdown(): void {
    this.lifetime.cancel();
  }

  countQuery(spec: CollectionSpec, vector: Float32Array): void {
    const tally = this.tallyOf(spec);
    tally.queries++;
    if (Math.random() >= (this.chances.get(spec.id) ?? 0) || this.sampleBytes >= MOST_SAMPLE_BYTES) return;
    // The vector may be a view of a large request.
    tally.sample.push(vector.slice());
    this.sampleBytes += vector.byteLength;
  }

  countSearches(spec: CollectionSpec, shard: number, count: number): void {
    const { searches } = this.tallyOf(spec);
    searches.set(shard, (searches.get(shard) ?? 0) + count);
  }

  private tallyOf({ id, activeEpoch: epoch }: CollectionSpec): Tally {
    let tally = this.tallies.get(id);
    if (tally?.epoch !== epoch) {
      tally = { epoch, queries: 0, searches: new Map(), sample: [] };
      this.tallies.set(id, tally);
      if (!this.isReporting) void this.keepReporting();
    }
    return tally;
  }

  /** Ends when there is nothing to report, so an idle router sends nothing. */
  private async keepReporting(): Promise<void> {
    this.isReporting = true;
    while (this.tallies.size > 0 && !this.lifetime.done) {
      await this.lifetime
        .sleep(this.pauseMs)
        .then(() => this.report())
        .catch(() => this.chances.clear());
    }
    this.isReporting = false;
  }

  private async report(): Promise<void> {
    const tallies = [...this.tallies]
      .sort(([, a], [, b]) => b.queries - a.queries)
      .slice(0, MOST_TALLIES)
      .map(([collection, { epoch, queries, searches, sample }]): SearchTally => {
        const counts = { shards: [...searches.keys()], searches: [...searches.values()] };
        return { collection, epoch, queries, ...counts, sample: concatenate(sample) };
      });
    this.tallies = new Map();
    this.sampleBytes = 0;
    const { chances, pauseMs } = await this.lifetime.within(REPORT_TIMEOUT_MS, (call) =>
      call.race(
        this.coordinator.ask(CellLoadService, call, (api) => api.reportSearches({ tallies }, call), 0),
      ),
    );
    this.chances = new Map(tallies.map(({ collection }, at) => [collection, chances[at] ?? 0]));
    this.pauseMs = pauseMs;
  }
}
