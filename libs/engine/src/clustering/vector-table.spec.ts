import fc from 'fast-check';
import { supportedKernels, useKernel } from '../addon-loader';
import type { Metric } from '../types';
import { groupByLabel } from './groups';
import { NO_ROW, VectorTable } from './vector-table';

const flatten = (rows: number[][]) => Float32Array.from(rows.flat());
const unit = (row: number[]) => row.map((value) => value / Math.hypot(...row));
const distance = (a: number[], b: number[]) => Math.hypot(...a.map((value, i) => value - b[i]!));

/** Rows of any dimension and scale, around any offset; the first serves as the query. */
const tables = fc
  .tuple(fc.integer({ min: 1, max: 70 }), fc.constantFrom(1e-30, 1, 1e30), fc.constantFrom(0, 1e5))
  .chain(([length, scale, offset]) => {
    const value = fc.integer({ min: -500, max: 500 }).map((n) => Math.fround((n + 0.5 + offset) * scale));
    return fc.array(fc.array(value, { minLength: length, maxLength: length }), {
      minLength: 2,
      maxLength: 40,
      size: 'max',
    });
  });

function compareAll(metric: Metric, rows: number[][], measure: 'position' | 'relevance') {
  const distances = new Float64Array(rows.length);
  const table = VectorTable.of({ metric, dimension: rows[0]!.length }, flatten(rows));
  table.compareAll(Float32Array.from(rows[0]!), measure, distances);
  return distances;
}

describe('VectorTable', () => {
  afterAll(() => useKernel('auto'));

  it.each<Metric>(['euclidean', 'cosine'])('estimates %s distances closely at any scale', (metric) => {
    fc.assert(
      fc.property(tables, (rows) => {
        const placed = metric === 'cosine' ? rows.map(unit) : rows;
        compareAll(metric, rows, 'position').forEach((squared, row) => {
          const truth = distance(placed[0]!, placed[row]!);
          const rounding = 1e-12 * Math.hypot(...placed[0]!);
          expect(Math.abs(Math.sqrt(squared) - truth)).toBeLessThanOrEqual(0.02 * truth + rounding);
        });
      }),
      { seed: 1, numRuns: 60 },
    );
  });

  it('estimates inner products with the direction of the query', () => {
    fc.assert(
      fc.property(tables, (rows) => {
        const direction = unit(rows[0]!);
        compareAll('dot', rows, 'relevance').forEach((negated, row) => {
          const truth = rows[row]!.reduce((sum, value, i) => sum + value * direction[i]!, 0);
          expect(Math.abs(negated + truth)).toBeLessThanOrEqual(0.03 * Math.hypot(...rows[row]!));
        });
      }),
      { seed: 1, numRuns: 60 },
    );
  });

  it('gives the same distances with every kernel', () => {
    for (const rows of fc.sample(tables, { seed: 1, numRuns: 10 })) {
      const results = supportedKernels().map((kernel) => {
        useKernel(kernel);
        return compareAll('euclidean', rows, 'position');
      });
      for (const result of results) expect(result).toEqual(results.at(-1));
    }
  });

  it('finds the nearest rows, among all or within a shortlist, and pads a short answer', async () => {
    await fc.assert(
      fc.asyncProperty(tables, fc.integer({ min: 1, max: 30 }), async (rows, count) => {
        const table = await VectorTable.load(
          { metric: 'euclidean', dimension: rows[0]!.length },
          flatten(rows),
        );
        const thirds = groupByLabel(
          Uint32Array.from(rows, (_, row) => row % 3),
          3,
        );
        const within = { ...thirds, lists: Uint32Array.from(rows, (_, query) => (query + 1) % 3), width: 1 };
        const all = await table.nearest(table.vectors, count, 'position');
        const some = await table.nearest(table.vectors, count, 'position', { within, order: thirds.members });
        const distances = new Float64Array(rows.length);
        const padded = (found: number[]) =>
          Uint32Array.from({ length: count }, (_, at) => found[at] ?? NO_ROW);
        rows.forEach((values, query) => {
          table.compareAll(Float32Array.from(values), 'position', distances);
          const sorted = [...rows.keys()].sort((a, b) => distances[a]! - distances[b]!);
          const listed = sorted.filter((row) => row % 3 === (query + 1) % 3);
          expect(all.rows.subarray(query * count, (query + 1) * count)).toEqual(padded(sorted));
          expect(some.rows.subarray(query * count, (query + 1) * count)).toEqual(padded(listed));
        });
      }),
      { seed: 1, numRuns: 20 },
    );
  });

  it('averages groups of rows', async () => {
    const table = VectorTable.of({ metric: 'euclidean', dimension: 2 }, Float32Array.of(1, 2, 10, 20, 3, 6));
    const means = await table.means(groupByLabel(Uint32Array.of(0, 2, 0), 3));
    expect([...means]).toEqual([2, 4, 0, 0, 10, 20]);
  });
});
