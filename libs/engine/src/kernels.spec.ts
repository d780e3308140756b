import { supportedKernels, useKernel } from './addon-loader';
import { FixedIndex } from './testing/fixed-index';
import { IndexRig } from './testing/index-rig';
import { BALANCED, EXACT, idsOf, queryOf, Rig } from './testing/rig';
import { Generator, naiveDistance, naiveSearch, pointsOf } from './testing/vectors';
import type { Kernel } from './types';

// Each side of every loop width: 4, 8, 16, 32, 64 and 128.
const DIMENSIONS = [1, 3, 9, 16, 31, 33, 48, 65, 100, 127, 176, 241, 784];

afterEach(Rig.closeAll);
afterEach(IndexRig.closeAll);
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

  // 4,200 dimensions are more signs than one run of 16-bit sums holds.
  it.each([
    ['binary', [5, 33, 100, 160, 4200]],
    ['rabitq', [5, 100, 992]],
    ['product', [5, 33, 100]],
  ] as const)(
    'train, encode and estimate %s codes exactly as the portable one does',
    async (quantization, dimensions) => {
      for (const dimension of dimensions) {
        const [pattern] = new Generator().vectors(1, dimension + 1030);
        const windows = Array.from({ length: 1030 }, (_, i) => pattern!.subarray(i, i + dimension));
        const outcomeWith = async (kernel: Kernel) => {
          useKernel(kernel);
          const fixed = await FixedIndex.build(windows.slice(6), { quantization });
          const answers = windows.slice(0, 6).map((vector) => {
            const { nodes, plan } = fixed.search({ vector, k: 10, effort: BALANCED });
            return { nodes, plan };
          });
          return { model: Buffer.from(fixed.index.shape.model.buffer).toString('base64'), answers };
        };
        const portable = await outcomeWith('portable');
        expect(portable.answers[0]!.plan.reranked).toBeGreaterThan(0);
        for (const kernel of supportedKernels().slice(0, -1))
          expect(await outcomeWith(kernel)).toEqual(portable);
      }
    },
  );

  it.each(['hamming', 'jaccard'] as const)('count bits as plain arithmetic does, for %s', async (metric) => {
    const rig = await Rig.open();
    for (const dimension of [1, 32, 33, 96, 129, 512, 545, 16_384]) {
      const vectors = [...new Generator().bits(4, dimension), new Float32Array(dimension).fill(1)];
      const subject = rig.subject({ dimension, metric, quantization: 'binary' });
      await subject.index(pointsOf(vectors));
      for (const kernel of supportedKernels()) {
        useKernel(kernel);
        const hits = await subject.search(vectors[0]!, 5);
        expect(hits).toHaveLength(5);
        for (const { vector, distance } of hits)
          expect(distance).toBeCloseTo(naiveDistance(metric, vectors[0]!, vector!), 12);
      }
    }
  });

  it('refuses one that the processor lacks, and names those that it has', () => {
    expect(() => useKernel(process.arch === 'arm64' ? 'avx2' : 'neon')).toThrow(/cannot run.*portable/);
  });
});
