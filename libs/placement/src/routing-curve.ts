import type { Pacer } from './pacer';
import { MAX_COST } from './shard-scorer';

/** From 0.5 up, each allowing 5% fewer misses than the last, and then 1. */
export const RECALL_STEPS = Float32Array.from({ length: 141 }, (_, step) =>
  step < 140 ? 1 - 0.5 * 0.95 ** step : 1,
);

/** One entry for each of RECALL_STEPS. A recall that the probes cannot vouch for takes every shard. */
export interface Curve {
  thresholds: Float32Array;
  meanShards: Float32Array;
}

/** At probe * shardCount + shard: what the shard costs that probe, and the share of its true hits there. */
export interface Outcomes {
  shardCount: number;
  costs: Float64Array;
  shares: Float64Array;
}

/** Thresholds are tried at steps of 1%, counted from a cost of 1. */
const STEPS_PER_LOG = 100;
const THRESHOLD_COUNT = Math.ceil(Math.log1p(MAX_COST) * STEPS_PER_LOG) + 1;

/**
 * The lowest threshold for each recall. The recall of a threshold is taken one standard error below the probes'
 * mean, and as if one more probe had found nothing, so few probes give a wide route rather than a wrong one.
 */
export async function fitCurve({ shardCount, costs, shares }: Outcomes, pacer: Pacer): Promise<Curve> {
  const probeCount = costs.length / shardCount;
  // What each threshold adds to the sums, over all probes, of shards asked, of recall and of its square.
  const asked = new Float64Array(THRESHOLD_COUNT);
  const found = new Float64Array(THRESHOLD_COUNT);
  const foundSquared = new Float64Array(THRESHOLD_COUNT);
  await pacer.repeat(probeCount, 16, (probe) => {
    const entries = Array.from({ length: shardCount }, (_, shard) => probe * shardCount + shard);
    let recall = 0;
    for (const entry of entries.sort((a, b) => costs[a]! - costs[b]!)) {
      const step = Math.max(0, Math.ceil(Math.log1p(costs[entry]!) * STEPS_PER_LOG));
      const share = shares[entry]!;
      asked[step]!++;
      found[step]! += share;
      foundSquared[step]! += share * (2 * recall + share);
      recall += share;
    }
  });

  const curve: Curve = {
    thresholds: RECALL_STEPS.map(() => MAX_COST),
    meanShards: RECALL_STEPS.map(() => shardCount),
  };
  let [shards, sum, squares, reached] = [0, 0, 0, 0];
  for (let step = 0; step < THRESHOLD_COUNT && probeCount > 0; step++) {
    shards += asked[step]!;
    sum += found[step]!;
    squares += foundSquared[step]!;
    const variance = Math.max(0, squares / probeCount - (sum / probeCount) ** 2);
    const recall = sum / (probeCount + 1) - Math.sqrt(variance / probeCount);
    for (; RECALL_STEPS[reached]! <= recall; reached++) {
      curve.thresholds[reached] = Math.min(Math.expm1(step / STEPS_PER_LOG), MAX_COST);
      curve.meanShards[reached] = shards / probeCount;
    }
  }
  return curve;
}

/**
 * A curve that keeps each recall for two kinds of query. Where the second had too few probes to vouch for a recall,
 * its highest threshold stands in, so that it does not send every search to every shard.
 */
export function widestCurve(first: Curve, second: Curve): Curve {
  const vouched = second.thresholds.findLastIndex((threshold) => threshold < MAX_COST);
  if (vouched < 0) return first;
  const widest = (key: keyof Curve): Float32Array =>
    first[key].map((value, step) => Math.max(value, second[key][Math.min(step, vouched)]!));
  return { thresholds: widest('thresholds'), meanShards: widest('meanShards') };
}

/** The first step whose recall is at least the one wanted. */
export function stepOf(recalls: Float32Array, wanted: number): number {
  let [low, high] = [0, recalls.length - 1];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (recalls[middle]! >= wanted) high = middle;
    else low = middle + 1;
  }
  return low;
}
