import type { VectorTable } from '@nearcast/engine';
import { type CellMap, readParameters } from '../cell-map';
import type { Pacer } from '../pacer';
import { splitRecall } from '../recall-budget';
import { stepOf } from '../routing-curve';
import { ShardScorer } from '../shard-scorer';

/** Load is foreseen for searches with the default target and `k`. */
export const USUAL_ROUTING_RECALL = splitRecall(0.97, true).routing;
const MOST_CELLS_A_QUERY = 64;
/** Beside 1 for a query's nearest cell. */
const LEAST_WEIGHT = 0.002;
const SHARE_RANGE = { least: 0.01, most: 0.3 };

/** The cells that draw one query, and their weights, which add up to 1. */
export interface Footprint {
  cells: readonly number[];
  weights: readonly number[];
}

/**
 * Recent queries, without their vectors. A shard's load is not the sum of its cells' loads: a query costs it one
 * search whether it wants one of its cells or twenty.
 */
export interface Demand {
  footprints: readonly Footprint[];
  /** A query asks the shard with most of its weight, and every other that has this much. */
  askedShare: number;
}

/** How the map's routing would weigh the cells of `centroids`, which are its own or a refinement of them. */
export async function demandOf(
  map: CellMap,
  centroids: VectorTable,
  queries: readonly Float32Array[],
  pacer: Pacer,
): Promise<Demand> {
  const { softness } = readParameters(map);
  const scorer = new ShardScorer(centroids, new Uint32Array(centroids.rows));
  const weights = new Float64Array(centroids.rows);
  const footprints: Footprint[] = [];
  await pacer.repeat(queries.length, 1, (query) => {
    scorer.measure(queries[query]!);
    scorer.writeWeights(softness, weights);
    const near: number[] = [];
    for (let cell = 0; cell < weights.length; cell++) if (weights[cell]! >= LEAST_WEIGHT) near.push(cell);
    const cells = near.sort((a, b) => weights[b]! - weights[a]!).slice(0, MOST_CELLS_A_QUERY);
    const total = cells.reduce((sum, cell) => sum + weights[cell]!, 0);
    footprints.push({ cells, weights: cells.map((cell) => weights[cell]! / total) });
  });
  const share = Math.exp(-map.thresholds[stepOf(map.recalls, USUAL_ROUTING_RECALL)]!);
  return { footprints, askedShare: Math.min(Math.max(share, SHARE_RANGE.least), SHARE_RANGE.most) };
}

/** Each cell's share of the weight of all queries. */
export function heatOf({ footprints }: Demand, cellCount: number): Float64Array {
  const heat = new Float64Array(cellCount);
  for (const { cells, weights } of footprints)
    cells.forEach((cell, at) => (heat[cell]! += weights[at]! / footprints.length));
  return heat;
}

/** The share of the queries that would ask each of the shards. */
export function loadsOf(
  { footprints, askedShare }: Demand,
  shardOfCell: Uint32Array,
  shards: readonly number[],
): number[] {
  const searches = new Map<number, number>();
  for (const { cells, weights } of footprints) {
    const shares = new Map<number, number>();
    cells.forEach((cell, at) => add(shares, shardOfCell[cell]!, weights[at]!));
    const least = Math.min(askedShare, Math.max(...shares.values()));
    for (const [shard, share] of shares) if (share >= least) add(searches, shard, 1);
  }
  return shards.map((shard) => (searches.get(shard) ?? 0) / Math.max(footprints.length, 1));
}

export function add(sums: Map<number, number>, key: number, amount: number): void {
  sums.set(key, (sums.get(key) ?? 0) + amount);
}
