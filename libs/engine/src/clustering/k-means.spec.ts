import fc from 'fast-check';
import { membersOf } from './groups';
import { kMeans } from './k-means';
import { VectorTable } from './vector-table';

function randomFrom(seed: number) {
  const values = fc.sample(fc.noBias(fc.nat(2 ** 30 - 1)), { seed, numRuns: 5000 });
  let at = 0;
  return () => values[at++ % values.length]! / 2 ** 30;
}

const tableOf = (rows: number[][]) =>
  VectorTable.load({ metric: 'euclidean', dimension: rows[0]!.length }, Float32Array.from(rows.flat()));

describe('kMeans', () => {
  it('tiles a uniform square nearly as well as the best lattice', async () => {
    const random = randomFrom(1);
    const rows = Array.from({ length: 2000 }, () => [random(), random()]);
    const { centroids, clusterOfRow } = await kMeans(await tableOf(rows), 40, random);
    const error = rows.reduce((sum, [x, y], row) => {
      const at = 2 * clusterOfRow[row]!;
      return sum + (x! - centroids.vectors[at]!) ** 2 + (y! - centroids.vectors[at + 1]!) ** 2;
    }, 0);
    // Hexagons of area A leave a mean squared error of 0.160 A, and the random seeds about twice that.
    expect(error / rows.length).toBeLessThan(0.18 / 40);
  });

  it('leaves no cluster empty, and each row with its nearest centroid', async () => {
    const rows = fc.array(fc.tuple(fc.nat(4), fc.nat(4)), { minLength: 1, maxLength: 100, size: 'max' });
    await fc.assert(
      fc.asyncProperty(rows, fc.integer({ min: 1, max: 40 }), async (points, wanted) => {
        const { centroids, clusterOfRow, clusters } = await kMeans(
          await tableOf(points),
          wanted,
          randomFrom(2),
        );
        expect(centroids.rows).toBeLessThanOrEqual(Math.min(wanted, new Set(points.map(String)).size));
        const all = Array.from({ length: centroids.rows }, (_, cluster) => cluster);
        for (const cluster of all) expect(membersOf(clusters, cluster).length).toBeGreaterThan(0);
        points.forEach(([x, y], row) => {
          const distances = all.map((at) =>
            Math.hypot(x - centroids.vectors[2 * at]!, y - centroids.vectors[2 * at + 1]!),
          );
          expect(distances[clusterOfRow[row]!]).toBeCloseTo(Math.min(...distances));
        });
      }),
      { seed: 1, numRuns: 20 },
    );
  });
});
