import { rest, type TestServer } from '../testing';

export interface Sample {
  /** The process that it came from. */
  instance: string;
  name: string;
  labels: Record<string, string>;
  value: number;
}

/** The metrics of some processes at one time. */
export class Scrape {
  readonly samples: Sample[];

  /** @param texts By process. */
  constructor(readonly texts: ReadonlyMap<string, string>) {
    this.samples = [...texts].flatMap(([instance, text]) =>
      [...text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels = '', value]) => ({
        instance,
        name: name!,
        labels: Object.fromEntries([...labels.matchAll(/(\w+)="([^"]*)"/g)].map((pair) => pair.slice(1))),
        value: Number(value!.replace('Inf', 'Infinity')),
      })),
    );
  }

  /** `instance` may be given as a label. */
  select(name: string, wanted: Record<string, string> = {}): Sample[] {
    return this.samples.filter(
      (sample) =>
        sample.name === `nearcast_${name}` &&
        Object.entries(wanted).every(
          ([label, value]) => (label === 'instance' ? sample.instance : sample.labels[label]) === value,
        ),
    );
  }

  sum(name: string, wanted?: Record<string, string>): number {
    return this.select(name, wanted).reduce((total, { value }) => total + value, 0);
  }
}

/** The cluster must log at `debug`, where each of its processes tells its ports. */
export async function scrapeCluster(cluster: TestServer, except?: string): Promise<Scrape> {
  const serving = (cluster.logs().match(/^.*"msg":"serving".*$/gm) ?? []).map((line) => JSON.parse(line));
  const addresses = new Map<string, string>(serving.map(({ name, http }) => [name, http]));
  if (except !== undefined) addresses.delete(except);
  const texts = [...addresses].map(async ([name, address]): Promise<[string, string]> => {
    const { status, text } = await rest(address, 'GET', '/metrics');
    expect([name, status]).toEqual([name, 200]);
    return [name, text];
  });
  return new Scrape(new Map(await Promise.all(texts)));
}
