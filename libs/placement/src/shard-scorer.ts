import type { VectorTable } from '@nearcast/engine';

/** Distances are measured in the gap between the nearest cell and the cell of this rank, which suits any scale. */
const SCALE_RANK = 16;
/** A cell that weighs less than e to the minus this, beside the best cell of its shard, is left out. */
const NEGLIGIBLE = 5;
export const MAX_COST = 1e6;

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
    this.nearest = new Float64Array(Math.min(SCALE_RANK, 1 + Math.ceil(centroids.rows / 8), centroids.rows));
    this.nearestOfShard = new Float64Array(this.shards.length);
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

  writeCosts(temperature: number, costs: Float64Array): void {
    const { distances, nearest, nearestOfShard, ownerOfCell } = this;
    const gap = nearest[nearest.length - 1]! - nearest[0]!;
    const sharpness = 1 / Math.max(temperature * gap, 1e-200);
    // Summing beside the shard's own best cell keeps far shards in order where their weight would round to 0.
    costs.fill(0);
    for (let cell = 0; cell < distances.length; cell++) {
      const owner = ownerOfCell[cell]!;
      const behind = (distances[cell]! - nearestOfShard[owner]!) * sharpness;
      if (behind < NEGLIGIBLE) costs[owner]! += Math.exp(-behind);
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
}
