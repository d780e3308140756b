import { readdirSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { scratchFolders } from '../testing/files';
import type { DataSet } from './data-set';
import { cachedExactAnswers, computeExactAnswers, recallOf } from './exact-answers';

type Metric = DataSet['metric'];

function dataSet(metric: Metric, base: number[][], queries: number[][]): DataSet {
  const vectors = (rows: number[][]) => ({
    dimension: rows[0]!.length,
    count: rows.length,
    values: Float32Array.from(rows.flat()),
  });
  return { name: 'test', metric, base: vectors(base), queries: vectors(queries) };
}

const dot = (a: number[], b: number[]) => a.reduce((sum, value, i) => sum + value * b[i]!, 0);
const DISTANCES: Record<Metric, (a: number[], b: number[]) => number> = {
  euclidean: (a, b) => Math.hypot(...a.map((value, i) => value - b[i]!)),
  cosine: (a, b) => -dot(a, b) / Math.hypot(...a) / Math.hypot(...b),
  dot: (a, b) => -dot(a, b),
};

describe('exact answers', () => {
  const folderOf = scratchFolders();
  const line = dataSet('euclidean', [[1], [2], [-2], [9]], [[0]]);

  it.each<Metric>(['euclidean', 'cosine', 'dot'])('are those of a full sort under %s', (metric) => {
    const vector = fc.array(
      fc.integer({ min: -9, max: 9 }).map((n) => n + 0.5),
      { minLength: 5, maxLength: 5 },
    );
    fc.assert(
      fc.property(fc.array(vector, { minLength: 3 }), fc.array(vector, { minLength: 1 }), (base, queries) => {
        const { rows } = computeExactAnswers(dataSet(metric, base, queries), 3);
        queries.forEach((query, at) => {
          const distances = base.map((point) => DISTANCES[metric](query, point));
          const expected = distances.toSorted((a, b) => a - b).slice(0, 3);
          expected.forEach((distance, rank) =>
            expect(distances[rows[3 * at + rank]!]).toBeCloseTo(distance, 9),
          );
        });
      }),
      { seed: 1, numRuns: 50 },
    );
  });

  it('count a tie as found, and a repeat or a farther point as missed', () => {
    const exact = computeExactAnswers(line, 2);
    const recalls = [[0, 1], [0, 2], [0, 0], [0, 3], [3, 3, 0], []].map((hits) =>
      recallOf(line, exact, [hits]),
    );
    expect(recalls).toEqual([1, 1, 0.5, 0.5, 0, 0]);
  });

  it('are cached by content, and computed again when the cache is damaged', () => {
    const progress = jest.spyOn(console, 'error').mockImplementation();
    const cache = folderOf();
    expect([...cachedExactAnswers(line, 2, cache).rows]).toEqual([0, 1]);
    expect([...cachedExactAnswers(line, 2, cache).rows]).toEqual([0, 1]);
    truncateSync(join(cache, readdirSync(cache)[0]!), 4);
    expect([...cachedExactAnswers(line, 2, cache).rows]).toEqual([0, 1]);
    const moved = dataSet('euclidean', [[1], [2], [-2], [9]], [[8]]);
    expect([...cachedExactAnswers(moved, 2, cache).rows]).toEqual([3, 1]);
    progress.mockRestore();
  });
});
