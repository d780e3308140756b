import type { CellGraph } from './cell-graph';
import type { Pacer } from './pacer';

const { abs, ceil, exp, floor, max, min } = Math;

/** Groups may differ from the mean size by this share at no cost. Sampling error comes on top of it. */
const SIZE_TOLERANCE = 0.03;
/** A sweep proposes one move for each cell. A larger graph takes longer to settle. */
const MIN_SWEEPS = 300;
const SWEEPS_PER_CELL = 3;
const MAX_PROPOSALS = 8_000_000;
/** In units of the mean weight of a cell's edges. */
const FIRST_TEMPERATURE = 0.12;
const LAST_TEMPERATURE = 0.005;
/** What it costs, in the same units, to be one mean cell beyond the tolerance. It grows with the square. */
const FIRST_PENALTY = 0.005;
const BALANCING_PENALTY = 1000;
const BALANCING_SWEEPS = 20;

/** A further cost of a division, in the same units. */
export interface Burden {
  /** Told of every placing and every move. */
  join(cell: number, group: number, sign: 1 | -1): void;
  /** Called before each sweep, with the share of the sweeps that are done. */
  advance(progress: number): void;
  costOfMove(cell: number, from: number, to: number): number;
}

export interface Terms {
  /** What it costs for a cell of mean size to leave the group where its points are now. */
  leavingCost: number;
  /** The penalty for uneven sizes when the annealing ends. */
  lastPenalty: number;
  /** The penalty when the balancing after it begins. From a low one, the cheapest moves are made first. */
  balancingPenalty: number;
  burden?: Burden | undefined;
}

const TRAINING_TERMS: Terms = { leavingCost: 0.05, lastPenalty: 0.3, balancingPenalty: BALANCING_PENALTY };

/** A division of the cells into groups that knows what any move of one cell would cost. */
class Division {
  readonly groupOfCell: Uint32Array;
  private readonly groupSizes: Float64Array;
  /** At cell * groupCount + group: the weight of the edges between that cell and that group. */
  private readonly links: Float32Array;
  private readonly meanGroupSize: number;
  private readonly meanCellSize: number;
  private totalWeight = 0;

  constructor(
    private readonly graph: CellGraph,
    private readonly groupCount: number,
    private readonly presentGroups: Int32Array,
    private readonly terms: Terms,
  ) {
    const points = graph.sizes.reduce((sum, size) => sum + size, 0) || 1;
    this.groupOfCell = new Uint32Array(graph.sizes.length);
    this.groupSizes = new Float64Array(groupCount);
    this.links = new Float32Array(graph.sizes.length * groupCount);
    this.meanGroupSize = points / groupCount;
    this.meanCellSize = points / graph.sizes.length;
  }

  /** Each cell is placed once, before any move. */
  place(cell: number): void {
    const present = this.presentGroups[cell]!;
    this.join(cell, present >= 0 ? present : this.groupSizes.indexOf(min(...this.groupSizes)), 1);
    this.totalWeight += this.graph.edges[cell]!.weights.reduce((sum, weight) => sum + weight, 0);
  }

  /** How much less even the sizes would be. */
  imbalanceOfMove(cell: number, to: number): number {
    const size = this.graph.sizes[cell]!;
    const fromSize = this.groupSizes[this.groupOfCell[cell]!]!;
    const toSize = this.groupSizes[to]!;
    return (
      this.excess(fromSize - size) + this.excess(toSize + size) - this.excess(fromSize) - this.excess(toSize)
    );
  }

  costOfMove(cell: number, to: number, penalty: number): number {
    const { leavingCost, burden } = this.terms;
    const from = this.groupOfCell[cell]!;
    const size = this.graph.sizes[cell]!;
    const cut = this.links[cell * this.groupCount + from]! - this.links[cell * this.groupCount + to]!;
    const present = this.presentGroups[cell];
    const leaving = (from === present ? size : to === present ? -size : 0) / this.meanCellSize;
    return (
      leavingCost * leaving +
      (cut * this.groupOfCell.length) / max(this.totalWeight, 1) +
      penalty * this.imbalanceOfMove(cell, to) +
      (burden?.costOfMove(cell, from, to) ?? 0)
    );
  }

  move(cell: number, to: number): void {
    this.join(cell, this.groupOfCell[cell]!, -1);
    this.join(cell, to, 1);
  }

  private join(cell: number, group: number, sign: 1 | -1): void {
    const { cells, weights } = this.graph.edges[cell]!;
    for (let i = 0; i < cells.length; i++)
      this.links[cells[i]! * this.groupCount + group]! += sign * weights[i]!;
    this.groupSizes[group]! += sign * this.graph.sizes[cell]!;
    this.groupOfCell[cell] = group;
    this.terms.burden?.join(cell, group, sign);
  }

  private excess(groupSize: number): number {
    const beyond = abs(groupSize - this.meanGroupSize) - SIZE_TOLERANCE * this.meanGroupSize;
    const cells = max(beyond, 0) / this.meanCellSize;
    return cells * cells;
  }
}

/**
 * The group of each cell, such that groups hold about as many points and the edges between them weigh little.
 * It anneals: groups form while sizes are loosely held, and are evened out as the temperature falls.
 * `presentGroups` says where each cell's points are now, or -1; they stay there unless moving gains something.
 */
export async function groupCells(
  graph: CellGraph,
  groupCount: number,
  presentGroups: Int32Array,
  random: () => number,
  pacer: Pacer,
  terms = TRAINING_TERMS,
): Promise<Uint32Array> {
  const { sizes, edges } = graph;
  const cellCount = sizes.length;
  const division = new Division(graph, groupCount, presentGroups, terms);
  const { groupOfCell } = division;
  const isHomeless = (cell: number): number => Number(presentGroups[cell]! < 0);
  const order = Array.from(sizes.keys()).sort(
    (a, b) => isHomeless(a) - isHomeless(b) || sizes[b]! - sizes[a]!,
  );
  await pacer.repeat(cellCount, 32, (rank) => division.place(order[rank]!));

  const sweeps = min(MIN_SWEEPS + SWEEPS_PER_CELL * cellCount, ceil(MAX_PROPOSALS / cellCount));
  const cooling = (LAST_TEMPERATURE / FIRST_TEMPERATURE) ** (1 / sweeps);
  const tightening = (terms.lastPenalty / FIRST_PENALTY) ** (1 / sweeps);
  let [temperature, penalty] = [FIRST_TEMPERATURE, FIRST_PENALTY];
  await pacer.repeat(sweeps, 1, (sweep) => {
    terms.burden?.advance(sweep / sweeps);
    temperature *= cooling;
    penalty *= tightening;
    for (let cell = 0; cell < cellCount; cell++) {
      // Mostly a neighbour's group; sometimes any, so that a cell without neighbours moves too.
      const { cells } = edges[cell]!;
      const pick = floor(random() * (cells.length + 1));
      const to = pick < cells.length ? groupOfCell[cells[pick]!]! : floor(random() * groupCount);
      if (to === groupOfCell[cell]) continue;
      const cost = division.costOfMove(cell, to, penalty);
      if (cost < 0 || random() < exp(-cost / temperature)) division.move(cell, to);
    }
  });

  // Even sizes come before a small cut.
  penalty = terms.balancingPenalty;
  const rise = (BALANCING_PENALTY / penalty) ** (1 / BALANCING_SWEEPS);
  await pacer.repeat(BALANCING_SWEEPS * cellCount, 16, (step) => {
    const cell = step % cellCount;
    if (cell === 0) penalty *= rise;
    for (let to = 0; to < groupCount; to++) {
      if (to === groupOfCell[cell]) continue;
      // A burden takes too long to weigh for every cell and group.
      if (terms.burden !== undefined && division.imbalanceOfMove(cell, to) >= 0) continue;
      if (division.costOfMove(cell, to, penalty) < 0) division.move(cell, to);
    }
  });
  return groupOfCell;
}
