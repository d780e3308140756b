/** The nearest-rank percentile: the smallest value that at least `share` of the values do not exceed. */
export function percentile(values: readonly number[], share: number): number {
  if (values.length === 0) throw new RangeError('a percentile needs at least one value');
  return Float64Array.from(values).sort()[Math.max(0, Math.ceil(share * values.length) - 1)]!;
}

export function median(values: readonly number[]): number {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

/** One round of queries. A latency is that of a call, which may hold many queries. */
export interface Timing {
  queriesPerSecond: number;
  /** Of the process that answers, over all its threads. */
  cpuUsPerQuery: number;
  p50Us: number;
  p95Us: number;
  p99Us: number;
  /** The share of the round in which the load generator ran, where there is one with a core of its own. */
  generatorBusy?: number;
}

export function timingOf(
  latenciesMs: readonly number[],
  queries: number,
  wallMs: number,
  cpuUs: number,
): Timing {
  return {
    queriesPerSecond: (1000 * queries) / wallMs,
    cpuUsPerQuery: cpuUs / queries,
    p50Us: 1000 * percentile(latenciesMs, 0.5),
    p95Us: 1000 * percentile(latenciesMs, 0.95),
    p99Us: 1000 * percentile(latenciesMs, 0.99),
  };
}

/** Each figure is the median of that figure over the rounds. */
export interface MedianTiming extends Timing {
  rounds: Timing[];
}

/**
 * Times the sides in turn, round after round, so that a slow spell of the machine falls on all of them.
 * A first round, which warms caches and the compiler, is thrown away.
 */
export async function alternate<Side extends string>(
  sides: Record<Side, () => Promise<Timing>>,
  roundCount: number,
): Promise<Record<Side, MedianTiming>> {
  const names = Object.keys(sides) as Side[];
  const timings = new Map(names.map((name): [Side, Timing[]] => [name, []]));
  for (let round = 0; round <= roundCount; round++) {
    for (const name of round % 2 === 0 ? names : names.toReversed())
      timings.get(name)!.push(await sides[name]());
  }
  const medians = names.map((name) => [name, medianTiming(timings.get(name)!.slice(1))]);
  return Object.fromEntries(medians) as Record<Side, MedianTiming>;
}

function medianTiming(rounds: Timing[]): MedianTiming {
  const of = (figure: keyof Timing): number => median(rounds.map((round) => round[figure]!));
  return {
    queriesPerSecond: of('queriesPerSecond'),
    cpuUsPerQuery: of('cpuUsPerQuery'),
    p50Us: of('p50Us'),
    p95Us: of('p95Us'),
    p99Us: of('p99Us'),
    ...(rounds[0]!.generatorBusy !== undefined && { generatorBusy: of('generatorBusy') }),
    rounds,
  };
}
