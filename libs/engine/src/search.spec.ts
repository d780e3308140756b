import { decodeStruct, encodeStruct, type JsonObject } from '@nearcast/proto';
import { pauseAtEveryStep } from './filters/testing/pauses';
import { ResultTooLargeError } from './hits';
import { BALANCED, EXACT, idsOf, Rig, type Subject } from './testing/rig';
import { deletionsOf, Generator, naiveSearch } from './testing/vectors';
import type { PartitionSettings, Plan, Point, Query } from './types';

afterEach(async () => {
  jest.restoreAllMocks();
  await Rig.closeAll();
});

const INDEXED: Partial<PartitionSettings> = { payloadIndexes: [{ path: 'group', type: 'number' }] };

function pointsWith(vectors: Float32Array[], payloadOf: (i: number) => JsonObject, prefix = 'p'): Point[] {
  return vectors.map((vector, i) => ({
    id: `${prefix}${i}`,
    version: 1,
    vector,
    payload: encodeStruct(payloadOf(i)),
  }));
}

async function search(subject: Subject, query: Partial<Query> & Pick<Query, 'vector'>, filter?: JsonObject) {
  let plan!: Plan;
  const defaults = { k: 10, effort: BALANCED, withPayload: true, withVector: false };
  const onPlan = (told: Plan) => (plan = told);
  const [hits] = await subject.partition.search([
    { ...defaults, filter: filter && encodeStruct(filter), onPlan, ...query },
  ]);
  return { hits: hits!, plan };
}

function nearest(points: Iterable<Point>, vector: Float32Array, k: number): string[] {
  return naiveSearch('euclidean', points, vector, k).map(({ point }) => point.id);
}

it('finds 12 of 10,000 points that lie far from the query, with an index, without one and after a restart', async () => {
  const random = new Generator();
  const rig = await Rig.open();
  const subject = rig.subject({ ...INDEXED, dimension: 8 });
  const far = pointsWith(
    random.vectors(12, 8, (value) => value + 20),
    () => ({ group: -1, far: true }),
    'far',
  );
  const rest = pointsWith(random.vectors(9988, 8), (i) => ({ group: i % 10 }));
  await subject.index([...rest, ...far]);
  const vector = new Float32Array(8);
  for (const isRestarted of [false, true]) {
    if (isRestarted) await rig.restart();
    for (const filter of [{ group: { $lt: 0 } }, { far: true }] as JsonObject[]) {
      expect(idsOf((await search(subject, { vector }, filter)).hits)).toEqual(nearest(far, vector, 10));
      const { hits, plan } = await search(subject, { vector, k: 50 }, filter);
      expect(idsOf(hits)).toEqual(nearest(far, vector, 12));
      const paths =
        'far' in filter
          ? { indexedPaths: [], scannedPaths: ['far'] }
          : { indexedPaths: ['group'], scannedPaths: [] };
      expect(plan).toMatchObject({ strategy: 'scan', points: 10_000, matches: 12, candidates: 12, ...paths });
    }
  }
  expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'checkpoint' }]);

  const { hits, plan } = await search(subject, { vector }, { group: { $gt: 0 } });
  expect(plan).toMatchObject({ strategy: 'graph', matches: 8989 });
  expect(hits.filter((hit) => (decodeStruct(hit.payload!).group as number) > 0)).toHaveLength(10);
  expect(await search(subject, { vector }, { group: 77 })).toMatchObject({ hits: [], plan: { matches: 0 } });
});

it('returns only the matching points among those that share a vector', async () => {
  const subject = (await Rig.open()).subject(INDEXED);
  const vectors = new Generator().vectors(5, 16);
  const points = pointsWith(
    Array.from({ length: 300 }, (_, i) => vectors[i % 5]!),
    (i) => ({ group: i % 7 }),
  );
  await subject.write(points);
  const { hits } = await search(subject, { vector: vectors[0]!, k: 20, withVector: true }, { group: 3 });
  expect(idsOf(hits)).toEqual(
    nearest(
      points.filter((_, i) => i % 7 === 3),
      vectors[0]!,
      20,
    ),
  );
  expect(hits[0]!.vector).toEqual(vectors[0]);
});

it.each([{}, INDEXED])('gives k hits that match while writes take away the nearest', async (settings) => {
  const subject = (await Rig.open()).subject({ ...settings, type: 'flat' });
  const points = pointsWith(new Generator().vectors(3000, 16), (i) => ({ group: i % 2 }));
  await subject.index(points);
  const vector = new Float32Array(16);
  const matching = nearest(
    points.filter((_, i) => i % 2 === 1),
    vector,
    1500,
  );
  let taken = 0;
  pauseAtEveryStep(async () => {
    const point = subject.source.points.get(matching[taken++]!)!;
    await subject.write(
      taken % 2 ? deletionsOf([point]) : [{ ...point, payload: encodeStruct({ group: 0 }) }],
    );
  });
  // So many hits take the kernel more than one step.
  const { hits } = await search(subject, { vector, k: 1100, effort: EXACT }, { group: 1 });
  expect(taken).toBeGreaterThan(2);
  expect(idsOf(hits).join()).toBe(matching.slice(taken, taken + 1100).join());
});

it('gives k hits whenever the writes that outrun its filter stop', async () => {
  const subject = (await Rig.open()).subject();
  const points = pointsWith(new Generator().vectors(200, 16), (i) => ({ group: i % 2 }));
  await subject.index(points);
  const vector = new Float32Array(16);
  const matching = nearest(
    points.filter((_, i) => i % 2 === 1),
    vector,
    100,
  );
  let taken = 0;
  let goal = 0;
  pauseAtEveryStep(async () => {
    if (taken === goal) return;
    const point = subject.source.points.get(matching[taken++]!)!;
    await subject.write([{ ...point, payload: encodeStruct({ group: 0 }) }]);
  });
  for (let writes = 1; writes <= 10; writes++) {
    goal = taken + writes;
    const { hits } = await search(subject, { vector }, { group: { $in: [1, -writes] } });
    expect(idsOf(hits)).toEqual(matching.slice(taken, taken + 10));
  }
});

it.each([
  ['hamming', [1, 1 / 2, 1 / 6], [0, 1, 5]],
  ['jaccard', [1, 3 / 4, 0], [0, 1 / 4, 1]],
] as const)('scores %s', async (metric, scores, distances) => {
  const subject = (await Rig.open()).subject({ metric, dimension: 5, quantization: 'float32' });
  const vectors = ['11100', '11110', '00011'].map((bits) => Float32Array.from(bits, Number));
  await subject.write(pointsWith(vectors, () => ({})));
  const { hits } = await search(subject, { vector: vectors[0]!, withVector: true });
  expect(hits).toMatchObject(
    vectors.map((vector, i) => ({ vector, score: scores[i], distance: distances[i] })),
  );
});

it('refuses to gather more than 128 MiB', async () => {
  const subject = (await Rig.open()).subject();
  const payload = encodeStruct({ text: 'x'.repeat(1 << 20) });
  const vectors = new Generator().vectors(128, 16);
  await subject.write(pointsWith(vectors, () => ({})).map((point) => ({ ...point, payload })));
  const query = { vector: vectors[0]!, k: 200 };
  await expect(search(subject, query)).rejects.toThrow(ResultTooLargeError);
  expect((await search(subject, { ...query, withPayload: false })).hits).toHaveLength(128);
});
