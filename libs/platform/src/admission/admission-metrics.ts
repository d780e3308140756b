import { Counter, Gauge, type Registry } from 'prom-client';

/** Something that admits work. It has the figures that apply to it. */
export interface Admitter {
  readonly running?: number;
  readonly waiting?: number;
  readonly heldBytes?: number;
  readonly refusals?: number;
}

/** The figures are read at a scrape, so a call pays for none of them. */
export function exposeAdmission(
  registry: Registry,
  service: 'router' | 'shard',
  limits: Record<string, Admitter>,
): void {
  const expose = (
    Metric: typeof Counter | typeof Gauge,
    figure: keyof Admitter,
    name: string,
    help: string,
  ): void => {
    const metric: Counter | Gauge = new Metric({
      name: `nearcast_${service}_admission_${name}`,
      help,
      labelNames: ['limit'],
      registers: [registry],
      collect() {
        metric.reset();
        for (const [limit, { [figure]: value }] of Object.entries(limits))
          if (value !== undefined) metric.inc({ limit }, value);
      },
    });
  };
  expose(Gauge, 'running', 'running', 'Calls that have been admitted and have not ended.');
  expose(Gauge, 'waiting', 'waiting', 'Calls that wait to be admitted.');
  expose(Gauge, 'heldBytes', 'bytes', 'The bytes that admitted calls are counted for.');
  expose(Counter, 'refusals', 'refusals_total', 'Calls refused for overload.');
}
