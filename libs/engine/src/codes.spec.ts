import { FixedIndex, nodesOf } from './testing/fixed-index';
import { IndexRig } from './testing/index-rig';
import { BALANCED, BALANCED_RECALL, EXACT, queryOf, Rig, SAMPLING_ERROR } from './testing/rig';
import { Generator, pointsOf } from './testing/vectors';
import { measuredRecall } from './tuning';

const METRICS = ['cosine', 'euclidean', 'dot'] as const;

let random: Generator;
beforeEach(() => {
  random = new Generator();
});
afterEach(IndexRig.closeAll);
afterEach(Rig.closeAll);

describe.each(['binary', 'rabitq', 'product'] as const)('%s codes', (quantization) => {
  it.each(METRICS)(
    'give a small index 0.99 under %s with little re-ranking, calibrated or not',
    async (metric) => {
      const draw = random.embeddings(75, 8);
      const fixed = await FixedIndex.build(draw(1500), { metric, quantization });
      const queries = draw(100);
      const vector = queries[0]!;
      expect(fixed.search({ vector, k: 20, effort: EXACT }).nodes).toEqual(fixed.nearest(vector, 20));

      for (const { recall, candidates, reranked } of [
        fixed.measure(queries, 0.97),
        (await fixed.tuned()).measure(queries, 0.97),
      ]) {
        expect(recall).toBeGreaterThanOrEqual(0.99);
        expect(candidates).toBe(1500);
        expect(reranked).toBeGreaterThanOrEqual(10);
        expect(reranked).toBeLessThan(300);
      }
    },
  );

  it.each(['hnsw', 'flat'] as const)(
    'meet each target with type %s, and lower ones for less',
    async (type) => {
      const draw = random.embeddings(48, 10);
      const fixed = await (await FixedIndex.build(draw(5100), { type, quantization })).tuned();
      const queries = draw(150);
      const costs = [0.9, 0.97, 0.995].map((target) => {
        const { recall, candidates, reranked, walks } = fixed.measure(queries, target);
        expect(recall).toBeGreaterThanOrEqual(target - SAMPLING_ERROR);
        expect(measuredRecall(fixed.index.calibration, target)).toBeGreaterThanOrEqual(target);
        expect(Math.abs(measuredRecall(fixed.index.calibration, target) - recall)).toBeLessThan(0.05);
        expect(walks).toBe(Number(type === 'hnsw'));
        return candidates + reranked;
      });
      expect(costs[0]).toBeLessThan(costs[1]!);
      expect(costs[1]).toBeLessThan(costs[2]!);
      for (const k of [1, 100])
        expect(fixed.measure(queries.slice(0, 50), 0.97, undefined, k).recall).toBeGreaterThanOrEqual(
          BALANCED_RECALL,
        );
    },
  );

  it('are re-ranked as deep as it takes where they cannot tell the vectors apart', async () => {
    const tight = (count: number) =>
      random.vectors(count, 16).map((vector, i) => vector.map((value) => value + (i % 2 ? 1e5 : -1e5)));
    const fixed = await FixedIndex.build(tight(8000), { quantization });
    const { recall, reranked } = fixed.measure(tight(4), 0.9);
    expect(recall).toBeGreaterThanOrEqual(0.99);
    expect(reranked).toBeGreaterThan(3500);
  });

  it.each(METRICS)('survive values from the smallest to the largest float32 under %s', async (metric) => {
    const ofEachSize = (count: number) =>
      [1e-38, 1e-25, 1, 1, 1, 1e19, 3.4e38].flatMap((size) =>
        random.vectors(count, 16, (value) => Math.tanh(value) * size),
      );
    const fixed = await FixedIndex.build(ofEachSize(150), { metric, quantization });
    for (const vector of ofEachSize(1))
      expect(fixed.search({ vector, k: 10, effort: BALANCED }).nodes).toHaveLength(10);
    expect(fixed.measure(random.vectors(30, 16, Math.tanh), 0.97).recall).toBeGreaterThanOrEqual(
      BALANCED_RECALL,
    );
  });

  it.each([1, 3, 33])('take vectors of dimension %i', async (dimension) => {
    const fixed = await FixedIndex.build(random.vectors(1024, dimension), { quantization });
    const { recall, reranked } = fixed.measure(random.vectors(30, dimension), 0.97);
    expect(recall).toBeGreaterThanOrEqual(0.99);
    expect(reranked).toBeGreaterThan(0);
  });

  it('are trained unasked, kept over a restart and for more of the same data, and trained anew when it drifts', async () => {
    const rig = await Rig.open();
    const subject = rig.subject({ dimension: 32, quantization, type: 'flat' });
    const draw = random.embeddings(32, 6);
    const reasons = () => rig.eventsOf('rebuilt').map(({ reason }) => reason);
    await subject.index(pointsOf(draw(1100)));
    const queries = draw(20).map((vector) => queryOf(vector, 10, { kind: 'recall', target: 0.5 }));
    const before = await subject.partition.search(queries);
    await rig.restart();
    expect(await subject.partition.search(queries)).toEqual(before);
    await subject.index(pointsOf(draw(60), 'more'));
    expect(reasons()).toEqual([]);

    const drifted = (count: number) => draw(count).map((vector) => vector.map((value) => value + 10));
    await subject.index(pointsOf(drifted(3200), 'late'));
    expect(reasons()).toEqual(['the codes no longer suit the data']);
    const { recall, codeDistances } = await subject.measure(drifted(50));
    expect(recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
    expect(codeDistances).toBeGreaterThan(0);
  });
});

describe('estimates', () => {
  /** With a depth of 1 the codes alone choose the hits. */
  function chosenByCodes({ index }: FixedIndex, query: Float32Array): number[] {
    const pairs = new Float64Array(20);
    index.nodes.search(query, 10, 0, 0, pairs, { depth: 1 });
    return nodesOf(pairs);
  }

  // Signs stand for corners of a cube without loss, and so do 256 centroids. Opposite pairs centre them.
  it.each(
    METRICS.flatMap((metric) => (['binary', 'product'] as const).map((kind) => [kind, metric] as const)),
  )(
    'of %s codes rank by %s as plain arithmetic does where the codes lose nothing',
    async (quantization, metric) => {
      const corners = random
        .vectors(512, 45, Math.sign)
        .flatMap((vector) => [vector, vector.map((value) => -value)]);
      const fixed = await FixedIndex.build(corners, { metric, quantization });
      // Multiples of 1 / 127 of the largest value are weights without rounding.
      for (const query of random.vectors(5, 45, (value, axis) =>
        axis === 0 ? 127 : Math.round(40 * Math.tanh(value)),
      )) {
        const expected = fixed.nearest(query, 11);
        expect(chosenByCodes(fixed, query).filter((node) => !expected.includes(node))).toEqual([]);
      }
    },
  );

  it.each(METRICS)("are trusted under %s only as far as RaBitQ's bound allows", async (metric) => {
    // Without a rotation, the few wide dimensions would make the errors anything but random.
    const shape = (value: number, axis: number) => 1 + value * (axis < 12 ? 20 : 1);
    const fixed = await FixedIndex.build(random.vectors(600, 200, shape), { metric, quantization: 'rabitq' });
    const pairs = new Float64Array(20);
    for (const query of random.vectors(3, 200, shape)) {
      // At this depth only the bound spares a node from being scored.
      fixed.index.nodes.search(query, 10, 0, 0, pairs, { depth: 1000 });
      expect(fixed.index.nodes.lastWork().exactDistances).toBeLessThan(200);
      expect(nodesOf(pairs)).toEqual(fixed.nearest(query, 10));
    }
  });
});
