import { type Clustering, VectorTable } from '@nearcast/engine';
import { calibrate, type Probes } from '../calibration';
import { buildCellGraph } from '../cell-graph';
import { CellIndex } from '../cell-index';
import { type CellMap, encodeParameters, readParameters } from '../cell-map';
import { fillCells } from '../draw-cells';
import { Pacer } from '../pacer';
import { RECALL_STEPS } from '../routing-curve';
import { cellSpace } from '../space';
import { PROBE_NEIGHBOURS } from '../training-needs';
import { add, demandOf, USUAL_ROUTING_RECALL } from './demand';
import {
  balanceOf,
  type CellPlan,
  type CellState,
  isCooler,
  isEvener,
  MOST_LOAD_LEFT,
  type MoveReason,
  planCells,
  shareOut,
} from './plan-cells';
import { splitCells } from './split-cells';

/** Fewer say too little of the load, and are ignored. */
const LEAST_QUERIES = 100;

export interface RegroupingInput {
  map: CellMap;
  /** Concatenated raw vectors, drawn evenly from the collection. There may be none. */
  sample: Float32Array;
  /** How many points each shard has now, by the map. */
  points: ReadonlyMap<number, number>;
  /** The shards that should own the cells. */
  shards: readonly number[];
  /** Drawn evenly from the recent searches. */
  queries: readonly Float32Array[];
  /** Once it is true, the work rejects with TrainingCancelledError. */
  cancelled?: () => boolean;
}

export interface Transfer {
  from: number;
  to: number;
  cells: number;
  /** An estimate. */
  points: number;
}

interface Cells {
  clustering: Clustering;
  state: CellState;
}

/** New owners for the cells of a map, without training. The same input gives the same result. */
export class Regrouping {
  private constructor(
    private readonly input: RegroupingInput,
    private readonly sample: VectorTable,
    private readonly cells: Cells,
    private readonly plan: CellPlan,
  ) {}

  /** Undefined if the cells should stay. Cells are split only if that does clearly better than moving them whole. */
  static async propose(given: RegroupingInput): Promise<Regrouping | undefined> {
    const input = given.queries.length < LEAST_QUERIES ? { ...given, queries: [] } : given;
    const { map } = input;
    if (input.shards.length === 0) throw new RangeError('cells need one or more shards');
    const pacer = new Pacer(input.cancelled);
    const vectors = input.sample.length > 0 ? input.sample : map.centroids;
    const sample = await VectorTable.load(cellSpace(map), vectors, pacer.interrupt);

    const whole = await survey(input, sample, map.centroids, map.shardOfCell, pacer);
    const plain = await planCells(whole.state, pacer);
    const best = { ...whole.state, shardOfCell: plain?.shardOfCell ?? map.shardOfCell };
    const split = await splitCells(sample, whole.clustering, best, pacer);
    if (split !== undefined) {
      const owners = Uint32Array.from(split.parents, (cell) => map.shardOfCell[cell]!);
      const pieces = await survey(input, sample, split.centroids, owners, pacer);
      const finer = await planCells(pieces.state, pacer);
      const rival = balanceOf(best);
      if (finer !== undefined && (isEvener(finer.balance, rival) || isCooler(finer.balance, rival)))
        return new Regrouping(input, sample, pieces, finer);
    }
    return plain && new Regrouping(input, sample, whole, plain);
  }

  get reason(): MoveReason {
    return this.plan.reason;
  }

  /** Above 0 if cells are split. A point's cell by the old map then says nothing of its cell by the new one. */
  get addedCells(): number {
    return this.plan.shardOfCell.length - this.input.map.shardOfCell.length;
  }

  /** The queries that `toMap` wants as probes. The plan was not made for them. */
  get testQueries(): Float32Array[] {
    return shareOut(this.input.queries, 'judging');
  }

  transfers(): Transfer[] {
    const { graph, shardOfCell } = this.cells.state;
    const transfers = new Map<string, Transfer>();
    this.plan.shardOfCell.forEach((to, cell) => {
      const from = shardOfCell[cell]!;
      if (from === to) return;
      const { cells = 0, points = 0 } = transfers.get(`${from} ${to}`) ?? {};
      transfers.set(`${from} ${to}`, { from, to, cells: cells + 1, points: points + graph.sizes[cell]! });
    });
    return [...transfers.values()].sort((a, b) => a.from - b.from || a.to - b.to);
  }

  /**
   * Calibrates routing for the new owners. Undefined if the move is for load, and the shards that the recall then
   * calls for would eat up its gain.
   */
  async toMap(probes: Probes): Promise<CellMap | undefined> {
    const { map: old, cancelled } = this.input;
    const { clustering, state } = this.cells;
    const { shardOfCell } = this.plan;
    const pacer = new Pacer(cancelled);
    const found = (some: Probes['points']): Probes['points'] =>
      some.filter(({ neighbours }) => neighbours.length > 0);
    const usable = { points: found(probes.points), queries: found(probes.queries) };
    const calibration = await calibrate(this.sample, clustering, shardOfCell, usable, pacer);
    const points = new Map<number, number>();
    state.graph.sizes.forEach((size, cell) => add(points, shardOfCell[cell]!, size));
    const total = state.graph.sizes.reduce((sum, size) => sum + size, 0);
    // The distances stay those of the training, so that slow drift still shows.
    const largestShare = Math.max(...points.values()) / total;
    const trainedFit = { ...readParameters(old).trainedFit, largestShare };
    const map = {
      ...old,
      centroids: clustering.centroids.vectors,
      shardOfCell,
      thresholds: calibration.thresholds,
      recalls: RECALL_STEPS.slice(),
      meanShards: calibration.meanShards,
      parameters: encodeParameters({ ...calibration, trainedFit }),
    };
    if (this.reason !== 'load') return map;
    const before = await mostSearches(old, this.testQueries, pacer);
    return (await mostSearches(map, this.testQueries, pacer)) <= MOST_LOAD_LEFT * before ? map : undefined;
  }
}

/**
 * The sample says how a shard's points are divided among its cells, and the shard says how many it has. So sampling
 * error never makes even shards look uneven.
 */
async function survey(
  { map, points, shards, queries }: RegroupingInput,
  sample: VectorTable,
  centroids: Float32Array,
  shardOfCell: Uint32Array,
  pacer: Pacer,
): Promise<Cells> {
  const clustering = await fillCells(sample, centroids, pacer);
  const { sizes: counts, edges } = await buildCellGraph(sample, clustering, pacer);
  const [sampled, owned] = [new Map<number, number>(), new Map<number, number>()];
  shardOfCell.forEach((shard, cell) => {
    add(sampled, shard, counts[cell]!);
    add(owned, shard, 1);
  });
  const sizes = shardOfCell.map((shard, cell) => {
    const share = sampled.get(shard) === 0 ? 1 / owned.get(shard)! : counts[cell]! / sampled.get(shard)!;
    // The cells of an emptied collection are still shared out.
    return Math.max(1, Math.round(share * (points.get(shard) ?? 0)));
  });
  const demand = queries.length > 0 ? await demandOf(map, clustering.centroids, queries, pacer) : undefined;
  return { clustering, state: { graph: { sizes, edges }, shardOfCell, shards, demand } };
}

/** How many of the queries a router would send to the busiest shard. */
async function mostSearches(map: CellMap, queries: readonly Float32Array[], pacer: Pacer): Promise<number> {
  const index = new CellIndex(map);
  const searches = new Map<number, number>();
  await pacer.repeat(queries.length, 1, (query) => {
    const { shards, count } = index.route(queries[query]!, USUAL_ROUTING_RECALL, PROBE_NEIGHBOURS);
    for (const shard of shards.slice(0, count)) add(searches, shard, 1);
  });
  return Math.max(...searches.values());
}
