/**
 * Metrics whose values are read at a scrape. Nothing is kept in between, so a series ends when its subject does, and
 * code on the path of a call only adds to numbers of its own.
 */
import type { Metric, Registry } from 'prom-client';

/** Each label takes a few values that are fixed in the code, or a shard's id. None comes from a client. */
export type Labels = Readonly<Record<string, string | number>>;
export type Series<Value = number> = readonly [labels: Labels, value: Value];
/** A lone number has no labels. */
export type Reading = number | readonly Series[];

/** The service that a series is about, where several of one process may have the same metric. */
export type Component = 'router' | 'shard' | 'coordinator';

interface Sample {
  metricName: string;
  labels: Labels;
  value: number;
}

type Source = () => Sample[] | Promise<Sample[]>;

/** One series of a histogram. prom-client's own builds a key from the labels for every observation. */
export class Distribution {
  /** The last is for values above every bound. */
  private readonly counts: Float64Array;
  private sum = 0;

  /** @param bounds Ascending. */
  constructor(private readonly bounds: readonly number[]) {
    this.counts = new Float64Array(bounds.length + 1);
  }

  get count(): number {
    return this.counts.reduce((total, count) => total + count, 0);
  }

  observe(value: number): void {
    const { bounds } = this;
    let bucket = 0;
    while (bucket < bounds.length && value > bounds[bucket]!) bucket++;
    this.counts[bucket]!++;
    this.sum += value;
  }

  samples(name: string, labels: Labels): Sample[] {
    let total = 0;
    const buckets = Array.from(this.counts, (count, bucket) => ({
      metricName: `${name}_bucket`,
      labels: { le: this.bounds[bucket] ?? '+Inf', ...labels },
      value: (total += count),
    }));
    return [
      ...buckets,
      { metricName: `${name}_sum`, labels, value: this.sum },
      { metricName: `${name}_count`, labels, value: total },
    ];
  }
}

/** What a registry asks of a metric. Each service of a process may add series to it. */
class Family {
  readonly sources: Source[] = [];

  constructor(
    readonly name: string,
    readonly help: string,
    readonly type: 'gauge' | 'counter' | 'histogram',
  ) {}

  async get(): Promise<Pick<Family, 'name' | 'help' | 'type'> & { values: Sample[] }> {
    const { name, help, type } = this;
    const values = await Promise.all(this.sources.map((source) => Promise.resolve(source())));
    return { name, help, type, values: values.flat() };
  }
}

function expose(metrics: Registry, fresh: Family, source: Source): void {
  const known: unknown = metrics.getSingleMetric(fresh.name);
  const family = known instanceof Family && known.type === fresh.type ? known : fresh;
  metrics.registerMetric(family as unknown as Metric);
  family.sources.push(source);
}

function samplesOf(metricName: string, reading: Reading): Sample[] {
  if (typeof reading === 'number') return [{ metricName, labels: {}, value: reading }];
  return reading.map(([labels, value]) => ({ metricName, labels, value }));
}

export function exposeGauge(
  metrics: Registry,
  name: string,
  help: string,
  read: () => Reading | Promise<Reading>,
): void {
  expose(metrics, new Family(name, help, 'gauge'), async () => samplesOf(name, await read()));
}

/** `read` gives the totals since the start. */
export function exposeCounter(metrics: Registry, name: string, help: string, read: () => Reading): void {
  expose(metrics, new Family(name, help, 'counter'), () => samplesOf(name, read()));
}

export function exposeHistogram(
  metrics: Registry,
  name: string,
  help: string,
  read: () => readonly Series<Distribution>[],
): void {
  expose(metrics, new Family(name, help, 'histogram'), () =>
    read().flatMap(([labels, distribution]) => distribution.samples(name, labels)),
  );
}
