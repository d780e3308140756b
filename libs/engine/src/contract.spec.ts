import { PartitionDroppedError, SearchCancelledError } from './errors';
import { compareHits } from './ranking';
import { BALANCED, BALANCED_RECALL, EXACT, idsOf, queryOf, Rig, SAMPLING_ERROR, until } from './testing/rig';
import { deletionsOf, Generator, naiveSearch, pointsOf } from './testing/vectors';
import type { Backend } from './types';

const METRICS = ['cosine', 'euclidean', 'dot'] as const;

afterEach(Rig.closeAll);

describe.each<Backend>(['native', 'hnswlib-node'])('a partition of the %s back end', (backend) => {
  let rig: Rig;
  let random: Generator;
  beforeEach(async () => {
    rig = await Rig.open({ backend });
    random = new Generator();
  });

  it.each(METRICS)(
    'is exact when asked, and meets recall targets for unseen queries, under %s',
    async (metric) => {
      const subject = rig.subject({ metric });
      const points = pointsOf(random.vectors(4000, 16));
      await subject.index(points);
      expect(subject.partition.stats()).toEqual({ loaded: true, points: 4000, unindexed: 0 });

      const queries = random.vectors(300, 16);
      for (const query of queries.slice(0, 5)) {
        const expected = naiveSearch(metric, points, query, 10);
        const hits = await subject.search(query, 10, EXACT);
        expect(idsOf(hits)).toEqual(expected.map(({ point }) => point.id));
        hits.forEach((hit, i) => {
          const { distance } = expected[i]!;
          expect(hit.distance).toBeCloseTo(distance, 4);
          expect(hit.score).toBeCloseTo(
            { cosine: 1 - distance, euclidean: 1 / (1 + distance), dot: -distance }[metric],
            4,
          );
        });
      }
      for (const [target, k] of [
        [0.9, 10],
        [0.97, 10],
        [0.9, 1],
        [0.9, 50],
      ] as const) {
        const { recall, codeDistances, floatDistances } = await subject.measure(
          queries,
          { kind: 'recall', target },
          k,
        );
        expect(recall).toBeGreaterThanOrEqual(target - SAMPLING_ERROR);
        expect(codeDistances + floatDistances).toBeLessThan(2000);
      }
    },
  );

  it('returns ids, versions, payloads and vectors as written, and keeps its own copies', async () => {
    const subject = rig.subject({ dimension: 2, metric: 'cosine' });
    await subject.partition.optimize();
    const point = {
      id: 'é\u0000😀',
      version: 2 ** 53 - 1,
      vector: Float32Array.of(3, 4),
      payload: Uint8Array.of(0, 255),
    };
    await subject.write([
      point,
      { id: 'bare', version: 1, vector: Float32Array.of(-3, -4), payload: new Uint8Array() },
    ]);
    point.vector.fill(9);
    point.payload.fill(9);

    expect(await subject.search(Float32Array.of(6, 8), 5)).toEqual([
      { ...point, score: 1, distance: 0, vector: Float32Array.of(3, 4), payload: Uint8Array.of(0, 255) },
      {
        id: 'bare',
        version: 1,
        score: -1,
        distance: 2,
        vector: Float32Array.of(-3, -4),
        payload: new Uint8Array(),
      },
    ]);
    const [bare] = await subject.partition.search([queryOf(Float32Array.of(6, 8), 1, EXACT)]);
    expect(bare).toMatchObject([{ payload: undefined, vector: undefined }]);
  });

  it('shows every write at once, while the graph is being built', async () => {
    const subject = rig.subject();
    const points = pointsOf(random.vectors(5000, 16));
    for (let from = 0; from < points.length; from += 250) {
      const batch = points.slice(from, from + 250);
      await subject.write([...batch, ...deletionsOf(batch.slice(0, 1))]);
      expect((await subject.search(batch[1]!.vector, 3))[0]!.id).toBe(batch[1]!.id);
      expect(idsOf(await subject.search(batch[0]!.vector, 3))).not.toContain(batch[0]!.id);
    }
    await until(() => subject.partition.stats().unindexed === 0);
    expect((await subject.measure(random.vectors(100, 16))).recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
  });

  it('leaves the graph alone when only payloads change', async () => {
    const subject = rig.subject();
    const points = pointsOf(random.vectors(2100, 16));
    await subject.index(points);
    rig.events = [];
    await subject.write(points.map((point) => ({ ...point, version: 7, payload: Buffer.from('new') })));
    expect(subject.partition.stats().unindexed).toBe(0);
    await subject.partition.optimize();
    expect(rig.eventsOf('rebuilt')).toEqual([]);
    await subject.expectInSync();
  });

  it('gives k hits after the 500 nearest points are deleted', async () => {
    const subject = rig.subject();
    const points = pointsOf(random.vectors(3500, 16));
    await subject.index(points);
    const [query] = random.vectors(1, 16);
    const nearest = naiveSearch('euclidean', points, query!, 510).map(({ point }) => point);
    await subject.write(deletionsOf(nearest.slice(0, 500)));

    const ids = idsOf(await subject.search(query!, 10, { kind: 'ef', ef: 20 }));
    expect(ids).toHaveLength(10);
    expect(ids.filter((id) => !subject.source.points.has(id))).toEqual([]);
    expect(nearest.slice(500).filter(({ id }) => ids.includes(id)).length).toBeGreaterThanOrEqual(9);
  });

  it('keeps every duplicate reachable, and pages through ties without repeats or gaps', async () => {
    const subject = rig.subject();
    const [twin] = random.vectors(1, 16);
    const twins = pointsOf(new Array<Float32Array>(5000).fill(twin!), 'twin');
    await subject.index([...twins, ...pointsOf(random.vectors(2500, 16))]);
    const ordered = twins.map(({ id }) => id).sort();
    for (const k of [1, 10, 333, 5000])
      expect(idsOf(await subject.search(twin!, k))).toEqual(ordered.slice(0, k));
  });

  it('orders distinct vectors at one distance by id, also at the k-th place', async () => {
    const subject = rig.subject();
    const corners = pointsOf(random.vectors(3000, 16, Math.sign));
    await subject.index(corners);
    for (const query of [new Float32Array(16), corners[0]!.vector]) {
      const expected = naiveSearch('euclidean', corners, query, 2000).map(({ point }) => point.id);
      for (const k of [1, 7, 100, 2000])
        expect(idsOf(await subject.search(query, k, EXACT))).toEqual(expected.slice(0, k));
    }
  });

  it('restarts from its checkpoint with the same answers, and catches up from the journal', async () => {
    const subject = rig.subject();
    const points = pointsOf(random.vectors(3000, 16));
    await subject.index(points);
    await subject.write(deletionsOf(points.slice(0, 100)));
    const queries = random
      .vectors(100, 16)
      .map((vector) => queryOf(vector, 10, { kind: 'recall', target: 0.8 }));
    const before = await subject.partition.search(queries);

    await rig.restart();
    expect(subject.partition.stats().loaded).toBe(false);
    expect(await subject.partition.search(queries)).toEqual(before);
    expect(subject.partition.stats().unindexed).toBe(0);

    await rig.restart();
    subject.source.record([...deletionsOf(points.slice(100, 150)), ...pointsOf(random.vectors(200, 16))]);
    await subject.expectInSync();
    expect(rig.events).toMatchObject([{ type: 'loaded', from: 'checkpoint' }]);
    expect(subject.source.scans).toBe(1);
  });

  it('rebuilds once for expected deletions, when they are over', async () => {
    const subject = rig.subject({ expectsDeletions: true });
    const points = pointsOf(random.vectors(2500, 16));
    await subject.index(points);
    rig.events = [];
    for (const from of [0, 600]) await subject.index(deletionsOf(points.slice(from, from + 600)));
    expect(rig.eventsOf('rebuilt')).toEqual([]);
    subject.settings = { ...subject.settings, expectsDeletions: false };
    await subject.partition.optimize();
    expect(rig.eventsOf('rebuilt')).toMatchObject([{ reason: 'many vectors were deleted' }]);
  });

  it('rebuilds under new settings while it serves', async () => {
    const subject = rig.subject();
    const points = pointsOf(random.vectors(2500, 16));
    await subject.index(points);
    for (const change of [{ m: 8, quantization: 'float32' }, { type: 'flat' }, { type: 'hnsw' }] as const) {
      rig.events = [];
      subject.settings = { ...subject.settings, ...change };
      do expect((await subject.search(points[5]!.vector, 1, EXACT))[0]!.id).toBe('p5');
      while (rig.eventsOf('rebuilt').length === 0);
      await subject.partition.optimize();
      const queries = random.vectors(100, 16);
      expect((await subject.measure(queries)).recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
      const { codeDistances, floatDistances } = await subject.measure(queries, { kind: 'ef', ef: 20 });
      expect(codeDistances).toBe(0);
      expect(floatDistances === 2500).toBe(subject.settings.type === 'flat');
    }
  });

  it.each(METRICS)('ranks values from the smallest to the largest float32 under %s', async (metric) => {
    const subject = rig.subject({ metric });
    const sizes = [1e-42, 1e-25, 1, 1, 1, 1e19, 3.4e38];
    const vectors = sizes.flatMap((size) => random.vectors(320, 16, (value) => Math.tanh(value) * size));
    const points = pointsOf(vectors);
    await subject.index(points);
    for (const query of sizes.flatMap((size) => random.vectors(1, 16, (value) => Math.tanh(value) * size))) {
      const expected = naiveSearch(metric, points, query, 5);
      const exact = await subject.search(query, 5, EXACT);
      exact.forEach((hit, i) => expect(hit.distance / expected[i]!.distance).toBeCloseTo(1, 4));
      const scores = (await subject.search(query, 5, { kind: 'ef', ef: 20 })).map((hit) => hit.score);
      expect(scores.filter(Number.isFinite)).toHaveLength(5);
    }
  });

  it.each([1, 17, 16_384])('searches vectors of dimension %i', async (dimension) => {
    const subject = rig.subject({ dimension });
    const [pattern] = random.vectors(1, dimension + 2100);
    const count = dimension > 100 ? 260 : 2100;
    const points = pointsOf(Array.from({ length: count }, (_, i) => pattern!.subarray(i, i + dimension)));
    await subject.index(points);
    const expected = naiveSearch('euclidean', points, points[9]!.vector, 3).map(({ point }) => point.id);
    expect(idsOf(await subject.search(points[9]!.vector, 3, { kind: 'ef', ef: 50 }))).toEqual(expected);
  });

  it('gives 10,000 hits in order, each once, while points come and go', async () => {
    const subject = rig.subject({ dimension: 256, type: 'flat' });
    const [pattern] = random.vectors(1, 13_000);
    const points = pointsOf(Array.from({ length: 12_000 }, (_, i) => pattern!.subarray(i, i + 256)));
    await subject.index(points);
    const searching = subject.search(points[0]!.vector, 10_000);
    for (let from = 0; from < 1000; from += 100)
      await subject.write(deletionsOf(points.slice(from, from + 100)));
    const hits = await searching;
    expect(new Set(idsOf(hits)).size).toBe(10_000);
    expect(idsOf(hits)).toEqual(idsOf(hits.toSorted(compareHits)));
  });

  it('stops a cancelled search', async () => {
    const subject = rig.subject();
    await subject.index(pointsOf(random.vectors(10, 16)));
    let asked = 0;
    const queries = random.vectors(50, 16).map((vector) => queryOf(vector, 1, BALANCED));
    await expect(subject.partition.search(queries, () => ++asked > 3)).rejects.toThrow(SearchCancelledError);
    expect(asked).toBe(4);
  });

  it('rejects calls in flight when it is dropped, and frees everything', async () => {
    const subject = rig.subject();
    const { partition } = subject;
    await subject.write(pointsOf(random.vectors(5000, 16)));
    await until(() => partition.stats().loaded);
    const optimizing = expect(partition.optimize()).rejects.toThrow(PartitionDroppedError);
    await rig.engine.drop({ shard: 0 });
    await optimizing;
    await expect(partition.apply([], 9)).rejects.toThrow(PartitionDroppedError);
    await until(() => rig.engine.stats().memoryBytes === 0);
    expect(rig.engine.stats()).toMatchObject({ loadedPartitions: 0, mappedBytes: 0 });
  });

  it('refuses bad input by name, and stores nothing of it', async () => {
    const subject = rig.subject({ dimension: 2 });
    await subject.index(pointsOf([Float32Array.of(1, 2)]));
    const { partition } = subject;
    const query = Float32Array.of(1, 2);
    await expect(partition.apply(pointsOf([query, Float32Array.of(1)], 'q'), 2)).rejects.toThrow(
      '"q1" has 1 values',
    );
    await expect(partition.apply(pointsOf([query, Float32Array.of(1, NaN)], 'q'), 2)).rejects.toThrow('NaN');
    await expect(subject.search(Float32Array.of(1), 1)).rejects.toThrow('the dimension is 2');
    await expect(subject.search(Float32Array.of(1, Infinity), 1)).rejects.toThrow('infinity');
    await expect(subject.search(query, 0)).rejects.toThrow('k must be');
    await expect(subject.search(query, 1, { kind: 'recall', target: 2 })).rejects.toThrow('recall target');
    expect(() => rig.subject({ dimension: 16_385 }).partition).toThrow('dimension must be');
    expect(() => rig.subject({ dimension: 3 }, subject.key).partition).toThrow('cannot change its dimension');
    await subject.expectInSync();
  });
});
