import type { Burden } from '../grouping';
import { type Demand, heatOf } from './demand';
import { meanOf } from './evenness';

/** What a hot cell is worth against its edges. At 1, dividing the loads by e would just pay for cutting them all. */
const LOAD_WEIGHT = 2;
const STAGES = 8;

/**
 * The cost of query load: the logarithm of the loads' 4-norm, which is near the greatest load and yet feels the others.
 *
 * A query counts for a group by min(1, weight / knee). With a knee of 1 load adds up by cell, so the first cell that
 * leaves a hot group already gains something. By stages the knee falls to where routing asks a shard, and then a
 * query that is spread over three groups counts three times.
 */
export class LoadBurden implements Burden {
  private readonly queryCount: number;
  private readonly drawn: { queries: number[]; weights: number[] }[];
  /** At group * queryCount + query. */
  private readonly weights: Float32Array;
  private firstWeights: Float32Array | undefined;
  private readonly loads: Float64Array;
  private readonly scale: number;
  private stage = -1;
  private knee = 1;
  private floor = 0;
  private total = 0;

  /** @param freeRatio A load below this many times the mean load at the start costs nothing. */
  constructor(
    private readonly demand: Demand,
    cellCount: number,
    groupCount: number,
    private readonly freeRatio: number,
  ) {
    this.queryCount = demand.footprints.length;
    this.drawn = Array.from({ length: cellCount }, () => ({ queries: [], weights: [] }));
    demand.footprints.forEach(({ cells, weights }, query) =>
      cells.forEach((cell, at) => {
        this.drawn[cell]!.queries.push(query);
        this.drawn[cell]!.weights.push(weights[at]!);
      }),
    );
    this.weights = new Float32Array(groupCount * this.queryCount);
    this.loads = new Float64Array(groupCount);
    const hotCells = 1 / heatOf(demand, cellCount).reduce((sum, heat) => sum + heat * heat, 0);
    this.scale = (LOAD_WEIGHT * hotCells) / 4;
  }

  join(cell: number, group: number, sign: 1 | -1): void {
    const before = this.loads[group]!;
    const after = before + this.change(cell, group, sign);
    this.loads[group] = after;
    this.total += this.power(after) - this.power(before);
    const { queries, weights } = this.drawn[cell]!;
    const first = group * this.queryCount;
    for (let i = 0; i < queries.length; i++) this.weights[first + queries[i]!]! += sign * weights[i]!;
  }

  advance(progress: number): void {
    const stage = Math.floor(progress * STAGES);
    if (stage === this.stage) return;
    this.stage = stage;
    this.firstWeights ??= this.weights.slice();
    // The last knee puts the middle of the slope at the share that routing asks.
    this.knee = (2 * this.demand.askedShare) ** Math.min(1, stage / (STAGES / 2));
    this.floor = this.freeRatio * meanOf(this.loadsBy(this.firstWeights));
    this.loads.set(this.loadsBy(this.weights));
    this.total = this.loads.reduce((sum, load) => sum + this.power(load), 0);
  }

  costOfMove(cell: number, from: number, to: number): number {
    if (this.drawn[cell]!.queries.length === 0) return 0;
    const [fromLoad, toLoad] = [this.loads[from]!, this.loads[to]!];
    const growth =
      this.power(fromLoad + this.change(cell, from, -1)) +
      this.power(toLoad + this.change(cell, to, 1)) -
      this.power(fromLoad) -
      this.power(toLoad);
    return this.scale * Math.log1p(growth / this.total);
  }

  private change(cell: number, group: number, sign: 1 | -1): number {
    const { knee } = this;
    const { queries, weights } = this.drawn[cell]!;
    const first = group * this.queryCount;
    let change = 0;
    for (let i = 0; i < queries.length; i++) {
      const before = this.weights[first + queries[i]!]!;
      const after = before + sign * weights[i]!;
      change += (after < knee ? after : knee) - (before < knee ? before : knee);
    }
    return change / knee;
  }

  private loadsBy(weights: Float32Array): Float64Array {
    const { knee, queryCount } = this;
    return this.loads.map((_, group) => {
      let load = 0;
      for (let at = group * queryCount, end = at + queryCount; at < end; at++)
        load += Math.min(weights[at]!, knee);
      return load / knee;
    });
  }

  private power(load: number): number {
    const counted = Math.max(load, this.floor);
    return counted * counted * (counted * counted);
  }
}
