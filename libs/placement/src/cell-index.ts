import { VectorTable } from '@nearcast/engine';
import { type CellMap, readParameters, type WideCurve } from './cell-map';
import { concatenate } from './concatenate';
import { stepOf } from './routing-curve';
import { MAX_COST, ShardScorer, type Softness } from './shard-scorer';
import { cellSpace } from './space';

/** Up to this many centroid values are compared on the event loop, where a trip to a thread would cost more. */
const MAX_INLINE_VALUES = 8_000_000;
/** Vectors are copied for a thread in pieces of this size. */
const PIECE_VALUES = 500_000;

/** Allows for the error of distances that come from codes. */
const REACH_MARGIN = 1.05;

export interface Route {
  /** All shards that own cells, most promising first. */
  shards: number[];
  /** How many of them reach the recall. */
  count: number;
  /** A best hit with a greater `distance` shows that the query's cells have been emptied, and `count` is void. */
  reach: number;
}

/** A cell map made ready for use. It keeps the map's arrays, which must not change. */
export class CellIndex {
  private readonly centroids: VectorTable;
  private readonly scorer: ShardScorer;
  private readonly softness: Softness;
  /** Most points lay within this of their centroid at training. */
  private readonly squaredRadius: number;
  /** In rising order of k. */
  private readonly curves: WideCurve[];
  private readonly costs: Float64Array;
  private readonly distances: Float64Array;

  constructor(private readonly map: CellMap) {
    const { softness, k, wideCurves, trainedFit } = readParameters(map);
    this.squaredRadius = 4 ** trainedFit.logTailDistance;
    this.centroids = VectorTable.of(cellSpace(map), map.centroids);
    this.scorer = new ShardScorer(this.centroids, map.shardOfCell);
    this.softness = softness;
    this.curves = [{ k, thresholds: map.thresholds }, ...wideCurves];
    this.costs = new Float64Array(this.scorer.shards.length);
    this.distances = new Float64Array(this.centroids.rows);
  }

  /** The cell of each vector, off the event loop when there are many. */
  async assign(vectors: readonly Float32Array[]): Promise<Uint32Array> {
    const { dimension } = this.map;
    const odd = vectors.findIndex((vector) => vector.length !== dimension);
    if (odd >= 0) {
      throw new RangeError(
        `vector ${odd} has ${vectors[odd]!.length} values, but the cells have ${dimension}`,
      );
    }
    if (vectors.length * this.centroids.rows * (dimension + 200) <= MAX_INLINE_VALUES) {
      return Uint32Array.from(vectors, (vector) => this.nearestCell(vector));
    }
    const cells = new Uint32Array(vectors.length);
    const pieceLength = Math.ceil(PIECE_VALUES / dimension);
    for (let first = 0; first < vectors.length; first += pieceLength) {
      const piece = concatenate(vectors.slice(first, first + pieceLength));
      cells.set((await this.centroids.nearest(piece, 1, 'position')).rows, first);
    }
    return cells;
  }

  /** The shard that owns the cell of each vector. */
  async owners(vectors: readonly Float32Array[]): Promise<number[]> {
    return Array.from(await this.assign(vectors), (cell) => this.map.shardOfCell[cell]!);
  }

  route(query: Float32Array, routingRecall: number, k: number): Route {
    const { scorer, costs } = this;
    scorer.measure(query);
    scorer.writeCosts(this.softness, costs);
    // An empty set is as far from one cell as from any other.
    const isAimless = this.map.metric === 'jaccard' && !query.includes(1);
    const threshold = isAimless ? MAX_COST : this.threshold(routingRecall, k);
    const order: number[] = [];
    let count = 0;
    for (let position = 0; position < costs.length; position++) {
      const cost = costs[position]!;
      let at = position;
      for (; at > 0 && costs[order[at - 1]!]! > cost; at--) order[at] = order[at - 1]!;
      order[at] = position;
      if (cost <= threshold) count++;
    }
    return { shards: order.map((position) => scorer.shards[position]!), count, reach: this.reach() };
  }

  /** The recall@10 that calibration found for the routes that aim at `routingRecall`. */
  measuredRecall(routingRecall: number): number {
    const { recalls, thresholds } = this.map;
    const threshold = thresholds[stepOf(recalls, routingRecall)]!;
    return recalls[thresholds.findLastIndex((other) => other <= threshold)]!;
  }

  /** About half of a cell's points lie on the query's side of its centroid, and those are nearer than this. */
  private reach(): number {
    const squared = REACH_MARGIN * (this.scorer.nearestDistance + this.squaredRadius);
    switch (this.map.metric) {
      case 'euclidean':
        return Math.sqrt(squared);
      case 'cosine':
        return squared / 2;
      case 'hamming':
        return squared;
      case 'jaccard':
        return 1 - Math.max(0, 1 - squared / 2) ** 2;
      case 'dot':
        return Infinity;
    }
  }

  /** Between two calibrated values of k it follows the logarithm of k. Past the last, every shard is asked. */
  private threshold(recall: number, k: number): number {
    const step = stepOf(this.map.recalls, recall);
    const at = this.curves.findIndex((curve) => curve.k >= k);
    if (at < 0) return MAX_COST;
    const above = this.curves[at]!;
    if (at === 0) return above.thresholds[step]!;
    const below = this.curves[at - 1]!;
    const progress = Math.log(k / below.k) / Math.log(above.k / below.k);
    return below.thresholds[step]! + progress * (above.thresholds[step]! - below.thresholds[step]!);
  }

  private nearestCell(vector: Float32Array): number {
    const { distances } = this;
    this.centroids.compareAll(vector, 'position', distances);
    let best = 0;
    for (let cell = 1; cell < distances.length; cell++) if (distances[cell]! < distances[best]!) best = cell;
    return best;
  }
}
