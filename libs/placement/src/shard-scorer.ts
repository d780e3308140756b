import type { VectorTable } from '@nearcast/engine';

const GAP_RANK = 16;
/** Brings the two units of a Softness to about the same size, so that one range of temperatures suits both. */
const DISTANCES_PER_GAP = 8;
export const MAX_COST = 1e6;

/**
 * How fast weight falls with distance. The temperature is in a unit taken from the query, so it suits any scale: a
 * geometric blend of the gap between its nearest and its 16th cell (at 0) and its distance from the cells (at 1).
 */
export interface Softness {
  temperature: number;
  blend: number;
}

/** Near enough to exp(-x) for x >= 0, at a fraction of the cost. */
function decay(x: number): number {
  const base = 1 - x / 16;
  if (base <= 0) return 0;
  const fourth = base * base * (base * base);
  return fourth * fourth * (fourth * fourth);
}

/**
 * Estimates where a query's hits are. A cell weighs exp(-distance / temperature), and a shard's cost is minus the
 * logarithm of its share of all weight. The best shard costs 0, so that every threshold takes it.
 */
export class ShardScorer {
  /** The shards that own cells, in rising order. Costs come in the same order. */
  readonly shards: readonly number[];
  /** The position in `shards` of each cell's owner. */
  readonly ownerOfCell: Uint32Array;
  private readonly distances: Float64Array;
  private readonly nearest: Float64Array;
  private readonly nearestOfShard: Float64Array;

  constructor(
    private readonly centroids: VectorTable,
    shardOfCell: Uint32Array,
  ) {
    this.shards = [...new Set(shardOfCell)].sort((a, b) => a - b);
    const positions = new Map(this.shards.map((shard, position) => [shard, position]));
    this.ownerOfCell = shardOfCell.map((shard) => positions.get(shard)!);
    this.distances = new Float64Array(centroids.rows);
    this.nearest = new Float64Array(Math.min(GAP_RANK, 1 + Math.ceil(centroids.rows / 8), centroids.rows));
    this.nearestOfShard = new Float64Array(this.shards.length);
  }

  /** From the query last measured to its nearest cell. */
  get nearestDistance(): number {
    return this.nearest[0]!;
  }

  /** Compares the query with every cell, for the calls of writeCosts that follow. */
  measure(query: Float32Array): void {
    const { distances, nearest, nearestOfShard, ownerOfCell } = this;
    this.centroids.compareAll(query, 'relevance', distances);
    nearest.fill(Infinity);
    nearestOfShard.fill(Infinity);
    const last = nearest.length - 1;
    for (let cell = 0; cell < distances.length; cell++) {
      const distance = distances[cell]!;
      const owner = ownerOfCell[cell]!;
      if (distance < nearestOfShard[owner]!) nearestOfShard[owner] = distance;
      if (distance >= nearest[last]!) continue;
      let at = last;
      for (; at > 0 && nearest[at - 1]! > distance; at--) nearest[at] = nearest[at - 1]!;
      nearest[at] = distance;
    }
  }

  /** The weight of each cell, beside 1 for the nearest. */
  writeWeights(softness: Softness, weights: Float64Array): void {
    const { distances, nearestDistance } = this;
    const sharpness = this.sharpness(softness);
    for (let cell = 0; cell < distances.length; cell++)
      weights[cell] = decay((distances[cell]! - nearestDistance) * sharpness);
  }

  writeCosts(softness: Softness, costs: Float64Array): void {
    const { distances, nearest, nearestOfShard, ownerOfCell } = this;
    const sharpness = this.sharpness(softness);
    // Summing beside the shard's own best cell keeps far shards in order where their weight would round to 0.
    costs.fill(0);
    for (let cell = 0; cell < distances.length; cell++) {
      const owner = ownerOfCell[cell]!;
      costs[owner]! += decay((distances[cell]! - nearestOfShard[owner]!) * sharpness);
    }
    let total = 0;
    let best = 0;
    for (let shard = 0; shard < costs.length; shard++) {
      costs[shard] = (nearestOfShard[shard]! - nearest[0]!) * sharpness - Math.log(costs[shard]!);
      total += Math.exp(-costs[shard]!);
      if (costs[shard]! < costs[best]!) best = shard;
    }
    const logTotal = Math.log(total);
    for (let shard = 0; shard < costs.length; shard++)
      costs[shard] = Math.min(costs[shard]! + logTotal, MAX_COST);
    costs[best] = 0;
  }

  private sharpness({ temperature, blend }: Softness): number {
    const { nearest } = this;
    const gap = nearest[nearest.length - 1]! - nearest[0]!;
    // The second cell, because a query may lie right on the first.
    const distance = (nearest[1] ?? 0) / DISTANCES_PER_GAP;
    return 1 / Math.max(temperature * gap ** (1 - blend) * distance ** blend, 1e-200);
  }
}
