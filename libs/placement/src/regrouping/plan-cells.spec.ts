import fc from 'fast-check';
import { Pacer } from '../pacer';
import { seededRandom } from '../random';
import { range } from '../testing/synthetic';
import { type Demand, loadsOf } from './demand';
import { type CellState, planCells } from './plan-cells';

/** Cells are the squares of a board, and each is the neighbour of those beside it. */
const SIDE = 12;
const CELLS = range(SIDE * SIDE);
const distance = (cell: number, x: number, y: number) =>
  Math.hypot((cell % SIDE) - x, Math.floor(cell / SIDE) - y);
const neighboursOf = (cell: number) =>
  CELLS.filter((other) => distance(other, cell % SIDE, Math.floor(cell / SIDE)) === 1);
const EDGES = CELLS.map(neighboursOf).map((cells) => ({
  cells: Uint32Array.from(cells),
  weights: Float64Array.from(cells, () => 1),
}));

/** Each owner has a band of the board. */
function board(
  owners: number[],
  shards: number[],
  sizeOf: (cell: number) => number = () => 100,
  demand?: Demand,
): CellState {
  const shardOfCell = Uint32Array.from(
    CELLS,
    (cell) => owners[Math.floor((cell * owners.length) / CELLS.length)]!,
  );
  return { graph: { sizes: Uint32Array.from(CELLS, sizeOf), edges: EDGES }, shardOfCell, shards, demand };
}

/** Queries from a square of the board. */
function demandAt(left: number, top: number, side: number): Demand {
  const random = seededRandom(left + top);
  const footprints = range(120).map(() => {
    const [x, y] = [left + side * random() - 0.5, top + side * random() - 0.5];
    const cells = CELLS.filter((cell) => distance(cell, x, y) < 1.1);
    const weights = cells.map((cell) => Math.exp(-4 * distance(cell, x, y) ** 2));
    const total = weights.reduce((a, b) => a + b);
    return { cells, weights: weights.map((weight) => weight / total) };
  });
  return { footprints, askedShare: 0.08 };
}

const plan = (state: CellState) => planCells(state, new Pacer());
const pointsWhere = ({ graph }: CellState, test: (cell: number) => boolean) =>
  CELLS.filter(test).reduce((sum, cell) => sum + graph.sizes[cell]!, 0);
const cutOf = (owners: Uint32Array) =>
  CELLS.flatMap((cell) => [...EDGES[cell]!.cells].filter((other) => owners[other] !== owners[cell])).length /
  2;

function deviationOf(state: CellState, owners: Uint32Array) {
  const mean = pointsWhere(state, () => true) / state.shards.length;
  return Math.max(
    ...state.shards.map((id) => Math.abs(pointsWhere(state, (cell) => owners[cell] === id) / mean - 1)),
  );
}

const ids = fc.uniqueArray(fc.nat(9), { minLength: 1, maxLength: 6 });
const sizes = fc.nat(1000).map((seed) => {
  const random = seededRandom(seed);
  const slope = 20 * random();
  const all = CELLS.map((cell) => Math.round(50 + 100 * random() + (slope * cell) / SIDE));
  return (cell: number) => all[cell]!;
});

it('leaves even shards alone', async () => {
  expect(await plan(board([3, 5, 9], [3, 5, 9], undefined, demandAt(0, 0, SIDE)))).toBeUndefined();
});

it('evens out any change of shards, moving at most 1.5 times what it must and cutting few edges', async () => {
  const property = fc.asyncProperty(ids, ids, sizes, async (owners, shards, sizeOf) => {
    const state = board(owners, shards, sizeOf);
    const after = (await plan(state))?.shardOfCell ?? state.shardOfCell;
    expect(new Set(after)).toEqual(new Set(shards));
    expect(deviationOf(state, after)).toBeLessThanOrEqual(0.15);

    const mean = pointsWhere(state, () => true) / shards.length;
    const lacking = shards.map((id) => mean - pointsWhere(state, (cell) => state.shardOfCell[cell] === id));
    const least = lacking.reduce((sum, points) => sum + Math.max(points, 0), 0);
    const moved = pointsWhere(state, (cell) => after[cell] !== state.shardOfCell[cell]);
    expect(moved).toBeLessThanOrEqual(1.5 * least + 1e-6);
    // Dealt at random, well over a hundred would be cut.
    expect(cutOf(after)).toBeLessThanOrEqual(1.5 * SIDE * shards.length);
  });
  await fc.assert(property, { seed: 1, numRuns: 15 });
});

it("spreads a hot region so that its busiest shard's searches are halved, and keeps the sizes even", async () => {
  const shards = [0, 2, 4, 6, 8, 10];
  const demand = demandAt(2, 0, 2.5);
  const state = board(shards, shards, undefined, demand);
  const { reason, shardOfCell } = (await plan(state))!;
  expect(reason).toBe('load');
  const hottest = (owners: Uint32Array) => Math.max(...loadsOf(demand, owners, shards));
  expect(hottest(shardOfCell)).toBeLessThan(hottest(state.shardOfCell) / 2);
  expect(deviationOf(state, shardOfCell)).toBeLessThanOrEqual(0.15);
  expect(CELLS.filter((cell) => shardOfCell[cell] !== state.shardOfCell[cell]).length).toBeLessThan(25);
});

it('does not spread cells that every query needs together', async () => {
  const footprint = { cells: [0, 1, 2, 3], weights: [0.25, 0.25, 0.25, 0.25] };
  const demand = { footprints: range(100).map(() => footprint), askedShare: 0.08 };
  expect(await plan(board([0, 1, 2, 3], [0, 1, 2, 3], undefined, demand))).toBeUndefined();
});

it('gives one plan for one state, and comes to rest when its plans are carried out', async () => {
  const demands = fc.tuple(fc.nat(7), fc.nat(7), fc.integer({ min: 1, max: 5 })).map((at) => demandAt(...at));
  const giant = fc.constantFrom(0, 5000);
  const property = fc.asyncProperty(
    ids,
    ids,
    sizes,
    giant,
    demands,
    async (owners, shards, sizeOf, extra, demand) => {
      let state = board(owners, shards, (cell) => sizeOf(cell) + (cell === 7 ? extra : 0), demand);
      let next = await plan(state);
      expect(await plan(state)).toEqual(next);
      for (let moves = 1; next !== undefined; moves++) {
        expect(moves).toBeLessThanOrEqual(3);
        state = { ...state, shardOfCell: next.shardOfCell };
        next = await plan(state);
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 8 });
});
