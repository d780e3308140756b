import { areLoadsUneven } from '@nearcast/placement';
import type {
  CollectionSpec,
  ReportSearchesRequest,
  ReportSearchesResponse,
  SearchTally,
} from '@nearcast/proto/internal';

/** A shard that serves fewer searches than either of these needs no relief. */
const BUSY = { searchesPerSecond: 20, searchesPerWindow: 100 };
/** The most that is sampled in a window. */
const SAMPLE = { queries: 1000, bytes: 8 << 20 };
/** With fewer, calibration has to be so cautious that a move gains nothing. */
const ENOUGH_QUERIES = 600;
const MOST_SAMPLED_COLLECTIONS = 16;
const LONGEST_PAUSE_MS = 1000;
const REPORTS_A_WINDOW = 4;

interface Window {
  startMs: number;
  /** Its length once it has ended, and until then its length so far. */
  lengthMs: number;
  queries: number;
  /** By shard. */
  searches: Map<number, number>;
  sampled: number;
}

/** Of one collection, by one cell map. */
interface History {
  epoch: number;
  open: Window;
  /** The last two that have ended, oldest first. */
  ended: Window[];
  /** The newest of the sampled queries, as many as two busy windows give. */
  queries: Float32Array[];
}

/** What the routers report of their searches, over the last windows. It is kept in memory only. */
export class SearchLoads {
  private readonly histories = new Map<number, History>();
  /** The collections whose queries are being sampled. */
  private sampled = new Set<number>();
  private sortedAtMs = -Infinity;

  constructor(
    private readonly windowMs: number,
    private readonly specOf: (collection: number) => CollectionSpec | undefined,
    private readonly nowMs: () => number = () => performance.now(),
  ) {}

  private get pauseMs(): number {
    return Math.ceil(Math.min(LONGEST_PAUSE_MS, this.windowMs / REPORTS_A_WINDOW));
  }

  hear({ tallies }: ReportSearchesRequest): ReportSearchesResponse {
    for (const tally of tallies) this.add(tally);
    if (this.nowMs() - this.sortedAtMs >= this.pauseMs) this.sortOut();
    return { chances: tallies.map(({ collection }) => this.chanceOf(collection)), pauseMs: this.pauseMs };
  }

  /** Whether one of the shards was busy, and far busier than their mean, in both of the last windows. */
  isUneven(collection: number, shards: readonly number[]): boolean {
    const history = this.current(collection);
    if (history?.ended.length !== 2) return false;
    const isUneven = (window: Window): boolean =>
      this.isBusy(window) && areLoadsUneven(shards.map((shard) => window.searches.get(shard) ?? 0));
    const enough = Math.min(ENOUGH_QUERIES, sampleSize(this.specOf(collection)!));
    return history.ended.every(isUneven) && history.queries.length >= enough;
  }

  queriesOf(collection: number): Float32Array[] {
    return this.current(collection)?.queries.slice() ?? [];
  }

  /** Forgets what has grown old, and chooses the collections to sample: those whose busiest shard is busiest. */
  sortOut(): void {
    this.sortedAtMs = this.nowMs();
    const busy: { id: number; rate: number }[] = [];
    for (const id of this.histories.keys()) {
      const history = this.current(id);
      const windows = history ? [...history.ended, history.open].filter((one) => this.isBusy(one)) : [];
      if (windows.length > 0) busy.push({ id, rate: Math.max(...windows.map((one) => this.rateOf(one))) });
    }
    busy.sort((a, b) => b.rate - a.rate);
    this.sampled = new Set(busy.slice(0, MOST_SAMPLED_COLLECTIONS).map(({ id }) => id));
    for (const [id, history] of this.histories) if (!this.sampled.has(id)) history.queries = [];
  }

  private add({ collection, epoch, queries, shards, searches, sample }: SearchTally): void {
    const spec = this.specOf(collection);
    if (spec?.activeEpoch !== epoch) return;
    const history = this.current(collection) ?? {
      epoch,
      open: emptyWindow(this.nowMs()),
      ended: [],
      queries: [],
    };
    this.histories.set(collection, history);
    const { open } = history;
    open.queries += queries;
    shards.forEach((shard, at) =>
      open.searches.set(shard, (open.searches.get(shard) ?? 0) + (searches[at] ?? 0)),
    );
    const { dimension } = spec.settings;
    const room = this.sampled.has(collection) ? sampleSize(spec) - open.sampled : 0;
    for (let row = 0; row < Math.min(room, Math.floor(sample.length / dimension)); row++, open.sampled++)
      history.queries.push(sample.slice(row * dimension, (row + 1) * dimension));
    history.queries.splice(0, history.queries.length - 2 * sampleSize(spec));
  }

  /** Ends the open window if it is time. A history is void once its map is replaced, or its searches have ceased. */
  private current(collection: number): History | undefined {
    const history = this.histories.get(collection);
    if (history === undefined) return undefined;
    const { open } = history;
    const nowMs = this.nowMs();
    open.lengthMs = nowMs - open.startMs;
    const hasEnded = open.lengthMs >= this.windowMs;
    if (this.specOf(collection)?.activeEpoch !== history.epoch || (hasEnded && open.queries === 0)) {
      this.histories.delete(collection);
      return undefined;
    }
    if (hasEnded) {
      history.ended = [...history.ended, open].slice(-2);
      history.open = emptyWindow(nowMs);
    }
    return history;
  }

  /** So that the routers together send one sample in a window, however many they are. */
  private chanceOf(collection: number): number {
    const history = this.current(collection);
    if (history === undefined || !this.sampled.has(collection)) return 0;
    const rates = [...history.ended.slice(-1), history.open].map(
      ({ queries, lengthMs }) => queries / (lengthMs + this.pauseMs),
    );
    return Math.min(1, sampleSize(this.specOf(collection)!) / (Math.max(...rates) * this.windowMs));
  }

  private isBusy(window: Window): boolean {
    return mostSearches(window) >= BUSY.searchesPerWindow && this.rateOf(window) >= BUSY.searchesPerSecond;
  }

  private rateOf(window: Window): number {
    return (1000 * mostSearches(window)) / Math.max(window.lengthMs, this.pauseMs);
  }
}

function emptyWindow(startMs: number): Window {
  return { startMs, lengthMs: 0, queries: 0, searches: new Map(), sampled: 0 };
}

function mostSearches({ searches }: Window): number {
  return Math.max(0, ...searches.values());
}

function sampleSize({ settings }: CollectionSpec): number {
  return Math.min(SAMPLE.queries, Math.floor(SAMPLE.bytes / (4 * settings.dimension)));
}
