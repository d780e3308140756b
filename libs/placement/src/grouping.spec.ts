import fc from 'fast-check';
import type { CellGraph } from './cell-graph';
import { groupCells } from './grouping';
import { Pacer } from './pacer';
import { seededRandom } from './random';
import { range } from './testing/synthetic';

function graphOf(sizes: number[], weightOf: (a: number, b: number) => number): CellGraph {
  const edges = sizes.map((_, a) => {
    const cells = range(sizes.length).filter((b) => a !== b && weightOf(a, b) > 0);
    return { cells: Uint32Array.from(cells), weights: Float64Array.from(cells, (b) => weightOf(a, b)) };
  });
  return { sizes: Uint32Array.from(sizes), edges };
}

const nowhere = (cellCount: number) => new Int32Array(cellCount).fill(-1);

describe('groupCells', () => {
  it('finds planted communities', async () => {
    const community = (cell: number) => Math.floor(cell / 12);
    const graph = graphOf(
      range(48).map(() => 10),
      (a, b) => (community(a) === community(b) ? 5 : Number((a + b) % 7 === 0)),
    );
    const groups = await groupCells(graph, 4, nowhere(48), seededRandom(1), new Pacer());
    expect(new Set(groups).size).toBe(4);
    expect([...groups]).toEqual(range(48).map((cell) => groups[community(cell) * 12]));
  });

  it('keeps groups even when every edge pulls the cells together', async () => {
    const sizes = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 60, maxLength: 80 });
    await fc.assert(
      fc.asyncProperty(
        sizes,
        fc.integer({ min: 1, max: 4 }),
        fc.nat(1),
        async (cells, groupCount, weight) => {
          const groups = await groupCells(
            graphOf(cells, () => weight),
            groupCount,
            nowhere(cells.length),
            seededRandom(1),
            new Pacer(),
          );
          const totals = range(groupCount).map((group) =>
            cells.reduce((sum, size, cell) => sum + (groups[cell] === group ? size : 0), 0),
          );
          expect((Math.max(...totals) * groupCount) / cells.reduce((a, b) => a + b)).toBeLessThan(1.06);
        },
      ),
      { seed: 1, numRuns: 8 },
    );
  });
});
