import fc from 'fast-check';
import { packBits, unpackBits } from './bits';
import { BALANCED_RECALL, EXACT, idsOf, Rig } from './testing/rig';
import { Generator, naiveSearch, pointsOf } from './testing/vectors';

afterEach(Rig.closeAll);

describe('bit vectors', () => {
  it('unpack to what was packed', () => {
    fc.assert(
      fc.property(fc.array(fc.constantFrom(0, 1), { minLength: 1, maxLength: 130, size: 'max' }), (bits) => {
        expect(Array.from(unpackBits(packBits(Float32Array.from(bits)), bits.length))).toEqual(bits);
      }),
      { seed: 1 },
    );
  });

  it('come back as written, also where their words would be NaN as floats', async () => {
    const subject = (await Rig.open()).subject({ metric: 'hamming', dimension: 33, quantization: 'binary' });
    const signalling = Float32Array.from({ length: 33 }, (_, i) => Number(i === 0 || (i >= 23 && i < 31)));
    await subject.index(pointsOf([signalling, new Float32Array(33).fill(1)]));
    expect(await subject.search(signalling, 2)).toMatchObject([
      { vector: signalling, distance: 0, score: 1 },
      { vector: new Float32Array(33).fill(1), distance: 24, score: 1 / 25 },
    ]);
  });

  it('are alike under Jaccard when both are empty', async () => {
    const subject = (await Rig.open()).subject({ metric: 'jaccard', dimension: 3, quantization: 'binary' });
    await subject.index(pointsOf([Float32Array.of(0, 1, 0), new Float32Array(3)]));
    expect(await subject.search(new Float32Array(3), 2)).toMatchObject([
      { id: 'p1', score: 1, distance: 0 },
      { id: 'p0', score: 0, distance: 1 },
    ]);
  });

  it.each([
    ['hamming', 'native'],
    ['jaccard', 'native'],
    ['hamming', 'hnswlib-node'],
    ['jaccard', 'hnswlib-node'],
  ] as const)('are ranked by %s with ties by id, and walked by the %s back end', async (metric, backend) => {
    const subject = (await Rig.open({ backend })).subject({ metric, dimension: 70, quantization: 'binary' });
    const draw = new Generator().embeddings(70, 6);
    const bits = (count: number) => draw(count).map((vector) => vector.map((value) => Number(value > 1)));
    const points = pointsOf(bits(3000));
    await subject.index(points);

    const queries = bits(100);
    for (const query of queries.slice(0, 3)) {
      const expected = naiveSearch(metric, points, query, 25);
      const hits = await subject.search(query, 25, EXACT);
      expect(idsOf(hits)).toEqual(expected.map(({ point }) => point.id));
      hits.forEach((hit, i) => expect(hit.distance).toBeCloseTo(expected[i]!.distance, 12));
    }
    const { recall, floatDistances } = await subject.measure(queries);
    expect(recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
    expect(floatDistances).toBeLessThan(1000);
  });
});
