import type { CellGraph } from '../cell-graph';
import { groupCells } from '../grouping';
import type { Pacer } from '../pacer';
import { seededRandom } from '../random';
import { add, type Demand, loadsOf } from './demand';
import { areLoadsUneven, LOAD_TOLERANCE, strainOf } from './evenness';
import { LoadBurden } from './load-burden';

/** A cell leaves its shard only for a gain of this share of a mean cell's edges. */
const LEAVING_COST = 0.4;
const LAST_PENALTY = 2;
/** Loads that are uneven are evened out to this many times their mean. */
const AIMED_LOAD_RATIO = 1.1;
const LEAST_STRAIN_GAIN = 0.002;
/** A move for load must take the busiest shard's searches down to this share, at most. */
export const MOST_LOAD_LEFT = 0.85;

/** `shards`: a shard must lose its cells, or has none. */
export type MoveReason = 'shards' | 'size' | 'load';

export interface CellState {
  /** Its sizes are in points. */
  graph: CellGraph;
  shardOfCell: Uint32Array;
  /** The shards that should own the cells. */
  shards: readonly number[];
  demand?: Demand | undefined;
}

export interface Balance {
  strain: number;
  /** The share of the queries that ask the busiest shard. */
  hottest: number;
  isLoadUneven: boolean;
}

export interface CellPlan {
  reason: MoveReason;
  shardOfCell: Uint32Array;
  balance: Balance;
}

/**
 * New owners for the cells, or undefined if they should stay. The same state gives the same plan.
 *
 * It cannot oscillate: once no cell is on a shard outside `shards`, every plan either lowers the strain by a fixed
 * step, or lowers the busiest shard's load by a fixed share and adds no strain.
 */
export async function planCells(state: CellState, pacer: Pacer): Promise<CellPlan | undefined> {
  const { graph, shards } = state;
  const groupOfShard = new Map(shards.map((shard, group) => [shard, group]));
  const present = Int32Array.from(state.shardOfCell, (shard) => groupOfShard.get(shard) ?? -1);
  const isForced = present.includes(-1);
  const before = balanceOf(state);
  if (!isForced && before.strain === 0 && !before.isLoadUneven) return undefined;

  const demand = state.demand && halfOf(state.demand, 'planning');
  const freeRatio = before.isLoadUneven ? AIMED_LOAD_RATIO : (AIMED_LOAD_RATIO + LOAD_TOLERANCE) / 2;
  const burden = demand && new LoadBurden(demand, present.length, shards.length, freeRatio);
  const terms = {
    leavingCost: LEAVING_COST,
    lastPenalty: LAST_PENALTY,
    balancingPenalty: LAST_PENALTY,
    burden,
  };
  const groups = await groupCells(graph, shards.length, present, seededRandom(1), pacer, terms);
  const shardOfCell = groups.map((group) => shards[group]!);
  const balance = balanceOf({ ...state, shardOfCell });

  if (isForced) return { reason: 'shards', shardOfCell, balance };
  if (isEvener(balance, before)) {
    const hasNewcomer = new Set(present).size < shards.length;
    return { reason: hasNewcomer ? 'shards' : 'size', shardOfCell, balance };
  }
  return isCooler(balance, before) ? { reason: 'load', shardOfCell, balance } : undefined;
}

export function balanceOf({ graph, shardOfCell, shards, demand }: CellState): Balance {
  const points = new Map<number, number>();
  graph.sizes.forEach((size, cell) => add(points, shardOfCell[cell]!, size));
  const loads = demand ? loadsOf(halfOf(demand, 'judging'), shardOfCell, shards) : [0];
  return {
    strain: strainOf(shards.map((shard) => points.get(shard) ?? 0)),
    hottest: Math.max(...loads),
    isLoadUneven: areLoadsUneven(loads),
  };
}

export function isEvener(after: Balance, before: Balance): boolean {
  return after.strain <= before.strain - LEAST_STRAIN_GAIN;
}

export function isCooler(after: Balance, before: Balance): boolean {
  return (
    before.isLoadUneven && after.strain <= before.strain && after.hottest <= MOST_LOAD_LEFT * before.hottest
  );
}

/** A plan is made for half of the queries and judged by the others, so that fitting their noise gains it nothing. */
export function shareOut<T>(queries: readonly T[], purpose: 'planning' | 'judging'): T[] {
  return queries.filter((_, at) => at % 2 === Number(purpose === 'judging'));
}

function halfOf(demand: Demand, purpose: 'planning' | 'judging'): Demand {
  return { ...demand, footprints: shareOut(demand.footprints, purpose) };
}
