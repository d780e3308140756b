/** Turns two scrapes of a router's /metrics into what happened between them. */

/** Counters since the router started. */
export interface Scrape {
  /** Tells routers apart, and a router from itself before a restart. */
  startedAt: number;
  atMs: number;
  memoryBytes: number;
  searches: number;
  shardsAsked: number;
  writes: number;
  failures: number;
  /** How many calls on points took at most each number of seconds. */
  durations: Map<number, number>;
}

/** Figures that nothing was measured for are null. */
export interface Traffic {
  searchesPerSecond: number;
  writesPerSecond: number;
  failuresPerSecond: number;
  shardsPerSearch: number | null;
  medianMs: number | null;
  p99Ms: number | null;
}

const SERIES = /^(\w+)(?:\{(.*)\})? (\S+)$/gm;
const ON_POINTS = /^(PointService|MemoryService|GraphService|QueryService|IndexServer)\.(?!CreateCollection)/;
const WRITE = /\.(Upsert|Update|Delete|Remember|Reinforce|WriteNote|Forget|Insert|Remove|AddEdges)/;
/** The server's, as opposed to a caller's mistakes. */
const FAILURES = new Set(['INTERNAL', 'DATA_LOSS', 'UNAVAILABLE', 'DEADLINE_EXCEEDED', 'RESOURCE_EXHAUSTED']);

export function readScrape(text: string, atMs: number): Scrape {
  const counts = { memoryBytes: 0, searches: 0, shardsAsked: 0, writes: 0, failures: 0 };
  const scrape: Scrape = { startedAt: 0, atMs, durations: new Map(), ...counts };
  for (const [, name = '', labels = '', digits] of text.matchAll(SERIES)) {
    const value = Number(digits);
    const label = (key: string): string => new RegExp(`\\b${key}="([^"]*)"`).exec(labels)?.[1] ?? '';
    if (name === 'process_start_time_seconds') scrape.startedAt = value;
    if (name === 'nearcast_memory_bytes' && label('kind') !== 'files') scrape.memoryBytes += value;
    if (name === 'nearcast_shards_per_search_count') scrape.searches = value;
    if (name === 'nearcast_shards_per_search_sum') scrape.shardsAsked = value;

    const [, unit, part] = /^nearcast_(call|stream_item)(s_total|_duration_seconds_bucket)$/.exec(name) ?? [];
    if (unit === undefined) continue;
    const method = label('method');
    // A stream counts by its items.
    if (!ON_POINTS.test(method) || (unit === 'call' && method.endsWith('Stream'))) continue;
    if (part === 's_total') {
      if (WRITE.test(method)) scrape.writes += value;
      if (FAILURES.has(label('code'))) scrape.failures += value;
    } else {
      const bound = label('le') === '+Inf' ? Infinity : Number(label('le'));
      scrape.durations.set(bound, (scrape.durations.get(bound) ?? 0) + value);
    }
  }
  return scrape;
}

export function trafficBetween(before: Scrape, after: Scrape): Traffic {
  const seconds = (after.atMs - before.atMs) / 1000;
  const searches = after.searches - before.searches;
  const buckets = [...after.durations]
    .map(([bound, count]) => ({ bound, count: count - (before.durations.get(bound) ?? 0) }))
    .sort((a, b) => a.bound - b.bound);
  return {
    searchesPerSecond: searches / seconds,
    writesPerSecond: (after.writes - before.writes) / seconds,
    failuresPerSecond: (after.failures - before.failures) / seconds,
    shardsPerSearch: searches > 0 ? (after.shardsAsked - before.shardsAsked) / searches : null,
    medianMs: quantileMs(buckets, 0.5),
    p99Ms: quantileMs(buckets, 0.99),
  };
}

/** Takes the calls of a bucket to be spread evenly over it, as Prometheus does. */
function quantileMs(buckets: { bound: number; count: number }[], share: number): number | null {
  const rank = share * (buckets.at(-1)?.count ?? 0);
  if (rank === 0) return null;
  const at = buckets.findIndex(({ count }) => count >= rank);
  const [below, { bound, count }] = [buckets[at - 1] ?? { bound: 0, count: 0 }, buckets[at]!];
  if (bound === Infinity) return 1000 * below.bound;
  return 1000 * (below.bound + ((bound - below.bound) * (rank - below.count)) / (count - below.count));
}
