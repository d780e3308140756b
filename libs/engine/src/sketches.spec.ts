import { supportedKernels, useKernel } from './addon-loader';
import { FixedIndex } from './testing/fixed-index';
import { IndexRig } from './testing/index-rig';
import { queryOf, Rig } from './testing/rig';
import { Generator, pointsOf } from './testing/vectors';
import type { Metric } from './types';

const GRAPH = { type: 'hnsw', efConstruction: 48 } as const;
const NODES = 2100;
const NARROW = { kind: 'ef', ef: 32 } as const;

afterEach(IndexRig.closeAll);
afterEach(Rig.closeAll);
afterEach(() => useKernel('auto'));

function walk(subject: FixedIndex, queries: Float32Array[]) {
  const answers = queries.map((vector) => subject.search({ vector, k: 10, effort: NARROW }));
  expect(answers.filter(({ plan }) => plan.strategy !== 'graph')).toEqual([]);
  return answers;
}

/** What a graph with codes finds and measures, against one that is built and walked with exact distances. */
async function compare(vectors: Float32Array[], queries: Float32Array[], metric: Metric) {
  const subject = await FixedIndex.build(vectors, { ...GRAPH, metric });
  expect(subject.index.shape.model.length).toBeGreaterThan(0);
  const reference = await FixedIndex.build(vectors, { ...GRAPH, metric, quantization: 'float32' });
  const nearest = queries.map((query) => subject.nearest(query, 10));
  const [ours, theirs] = [subject, reference].map((index) => {
    const answers = walk(index, queries);
    return {
      found: answers.flatMap(({ nodes }, i) => nodes.filter((node) => nearest[i]!.includes(node))).length,
      measured: answers.reduce((sum, { plan }) => sum + plan.candidates, 0),
    };
  });
  return { subject, found: ours!.found / theirs!.found, measured: ours!.measured / theirs!.measured };
}

describe('a walk over sketches', () => {
  // A summary in the last line, and apart from it; odd and even; with outlying values in either place.
  it.each([
    ['euclidean', 49, 0],
    ['cosine', 100, 0],
    ['dot', 128, 0],
    ['euclidean', 255, 0],
    ['euclidean', 70, 2],
    ['dot', 100, 3],
  ] as const)(
    'finds the nearest under %s in %i dimensions, %i of them outlying, and the same with every kernel',
    async (metric, dimension, outlying) => {
      const embeddings = new Generator().embeddings(dimension, 6);
      const stretched = (count: number) =>
        embeddings(count).map((vector) => vector.map((value, axis) => (axis < outlying ? 9 * value : value)));
      const queries = stretched(30);
      useKernel('portable');
      const { subject, found, measured } = await compare(stretched(NODES), queries, metric);
      expect(found).toBeGreaterThan(0.97);
      // It has not walked a second time, over the codes.
      expect(measured).toBeLessThan(1.4);

      const expected = walk(subject, queries).map(({ nodes }) => nodes);
      for (const kernel of supportedKernels()) {
        useKernel(kernel);
        expect(walk(subject, queries).map(({ nodes }) => nodes)).toEqual(expected);
      }
    },
  );

  it('finds the same after a restart, which derives them again', async () => {
    const embeddings = new Generator().embeddings(100, 12);
    const rig = await Rig.open();
    const subject = rig.subject({ dimension: 100 });
    await subject.index(pointsOf(embeddings(NODES)));
    await subject.index(pointsOf(embeddings(NODES), 'later'));
    const queries = embeddings(30).map((vector) => queryOf(vector, 10, NARROW));
    const measure = async () => {
      const before = rig.engine.stats().codeDistances;
      const hits = await subject.partition.search(queries);
      return { hits, distances: rig.engine.stats().codeDistances - before };
    };
    const built = await measure();
    await rig.restart();
    expect(await measure()).toEqual(built);
    expect(rig.eventsOf('loaded').map(({ from }) => from)).toEqual(['checkpoint']);
  });

  it('gives way to the codes when all the values of a vector share a large offset', async () => {
    const embeddings = new Generator().embeddings(128, 6);
    const shifted = (count: number) =>
      embeddings(count).map((vector, i) => vector.map((value) => value + (i % 2 === 0 ? 8000 : -8000)));
    expect((await compare(shifted(NODES), shifted(50), 'euclidean')).found).toBeGreaterThan(0.97);
  });

  it('gives way to the codes in clusters that are too tight for four bits', async () => {
    const random = new Generator();
    const centres = random.vectors(2, 64, (value) => 20 * value);
    const embeddings = random.embeddings(64, 6);
    const clustered = (count: number) =>
      embeddings(count).map((vector, i) => vector.map((value, axis) => value / 2 + centres[i % 2]![axis]!));
    const { found, measured } = await compare(clustered(NODES), clustered(50), 'euclidean');
    expect(found).toBeGreaterThan(0.97);
    expect(measured).toBeGreaterThan(1.6);
  });
});
