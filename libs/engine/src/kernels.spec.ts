import { supportedKernels, useKernel } from './addon-loader';
import { EXACT, idsOf, queryOf, Rig } from './testing/rig';
import { Generator, naiveSearch, pointsOf } from './testing/vectors';
import type { Kernel } from './types';

// Each side of every loop width: 4, 8, 16, 32, 64 and 128.
const DIMENSIONS = [1, 3, 9, 16, 31, 33, 48, 65, 100, 127, 176, 241, 784];

afterEach(Rig.closeAll);
afterAll(() => useKernel('auto'));

describe('kernels', () => {
  it.each(['euclidean', 'dot'] as const)(
    'agree with the portable one, and it with plain arithmetic, on %s',
    async (metric) => {
      const rig = await Rig.open({ kernel: 'portable' });
      const random = new Generator();
      for (const dimension of DIMENSIONS) {
        const subject = rig.subject({ dimension, metric, type: 'flat' });
        // Values near the top of their range give the largest products that the code kernels must hold.
        const shape = (value: number, axis: number) => (axis === 0 ? value - 4 : value);
        const points = pointsOf(random.vectors(260, dimension, shape));
        const queries = random.vectors(4, dimension, shape);
        const searchWith = async (kernel: Kernel) => {
          useKernel(kernel);
          const before = rig.engine.stats().floatDistances;
          const hits = (
            await subject.partition.search(queries.map((query) => queryOf(query, 5, EXACT)))
          ).flat();
          return { hits, rescored: rig.engine.stats().floatDistances - before };
        };
        useKernel('portable');
        await subject.index(points);
        const portable = await searchWith('portable');
        const naive = queries.flatMap((query) => naiveSearch(metric, points, query, 5));
        expect(idsOf(portable.hits)).toEqual(naive.map(({ point }) => point.id));

        for (const kernel of supportedKernels()) {
          const { hits, rescored } = await searchWith(kernel);
          expect(rig.engine.stats().kernel).toBe(kernel);
          expect(idsOf(hits)).toEqual(idsOf(portable.hits));
          hits.forEach((hit, i) => expect(hit.distance).toBeCloseTo(naive[i]!.distance, 3));
          // Code products are integers, so every kernel rules out the same vectors.
          expect(rescored).toBe(portable.rescored);
        }
      }
    },
  );

  it('refuses one that the processor lacks, and names those that it has', () => {
    expect(() => useKernel(process.arch === 'arm64' ? 'avx2' : 'neon')).toThrow(/cannot run.*portable/);
  });
});
