import { BALANCED, BALANCED_RECALL, EXACT, idsOf, queryOf, Rig, until } from './testing/rig';
import { deletionsOf, Generator, pointsOf } from './testing/vectors';
import type { Effort } from './types';

const NARROW: Effort = { kind: 'ef', ef: 24 };

let rig: Rig;
let random: Generator;
beforeEach(async () => {
  rig = await Rig.open();
  random = new Generator();
});
afterEach(Rig.closeAll);

describe('recall', () => {
  it('stays within 0.02 of a fresh build, and memory levels off, when half the data is replaced ten times', async () => {
    const subject = rig.subject();
    await subject.index(pointsOf(random.vectors(3000, 16)));
    const { mappedBytes } = rig.engine.stats();
    const queries = random.vectors(400, 16);
    for (let round = 0; round < 10; round++) {
      const victims = [...subject.source.points.values()].filter(() => random.uniform() < 0.5);
      await subject.write([
        ...deletionsOf(victims),
        ...pointsOf(random.vectors(victims.length, 16), `${round}-`),
      ]);
      expect((await subject.measure(queries.slice(0, 30))).recall).toBeGreaterThan(0.93);
      if (round % 3 === 0) await subject.partition.optimize();
    }
    expect(rig.engine.stats().mappedBytes).toBeLessThan(1.3 * mappedBytes);

    const fresh = rig.subject();
    await fresh.index([...subject.source.points.values()]);
    const expected = await fresh.measure(queries, NARROW);
    expect((await subject.measure(queries, NARROW)).recall).toBeGreaterThan(expected.recall - 0.02);
    await subject.expectInSync();
  });

  it('is calibrated without being asked', async () => {
    const subject = rig.subject();
    await subject.write(pointsOf(random.vectors(4000, 16)));
    await until(() => rig.eventsOf('checkpointed').length > 0);
    expect((await subject.measure(random.vectors(200, 16))).recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
    // Only a calibrated graph has a measured recall below 1.
    const [measured] = (await rig.engine.describe(subject.key, [0.97])).recalls;
    expect(measured).toBeGreaterThanOrEqual(0.97);
    expect(measured).toBeLessThan(1);
  });

  it('reaches outliers, and they do not spoil it for the other points', async () => {
    const subject = rig.subject();
    const outliers = pointsOf(
      random.vectors(30, 16, (value) => value * 1e6),
      'far',
    );
    const points = pointsOf(random.vectors(3000, 16));
    await subject.index([...points.slice(0, 1500), ...outliers, ...points.slice(1500)]);
    const found = await subject.partition.search(outliers.map(({ vector }) => queryOf(vector, 1, BALANCED)));
    expect(found.flatMap(idsOf)).toEqual(outliers.map(({ id }) => id));
    const { recall, floatDistances } = await subject.measure(random.vectors(100, 16));
    expect(recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
    expect(floatDistances).toBeLessThan(20);
  });

  it('holds for an unnormalized dot product, whatever the size of the query', async () => {
    const subject = rig.subject({ metric: 'dot' });
    const vectors = random.vectors(4000, 16).map((vector) => {
      const size = Math.exp(random.normal());
      return vector.map((value) => value * size);
    });
    await subject.index(pointsOf(vectors));
    for (const size of [1e-20, 1, 1e20]) {
      const { recall } = await subject.measure(random.vectors(150, 16, (value) => value * size));
      expect(recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
    }
    expect(await subject.search(vectors[0]!, 4000, NARROW)).toHaveLength(4000);
  });
});

describe('codes', () => {
  type Shape = (value: number, axis: number) => number;
  const plain: Shape = (value) => value;
  const outlying: Shape = (value, axis) => (axis === 3 || axis === 20 ? value * 300 : value);

  it.each<[string, Shape, Shape]>([
    ['later data is 1,000 times larger', plain, (value) => (value + 3) * 1000],
    ['later data has a large offset', plain, (value) => value + 5000],
    ['two dimensions dwarf the others', outlying, outlying],
    ['two dimensions come to dwarf the others', plain, outlying],
  ])('stay good when %s', async (_, early, late) => {
    const subject = rig.subject({ dimension: 24 });
    await subject.index(pointsOf(random.vectors(2100, 24, early)));
    await subject.index(pointsOf(random.vectors(3000, 24, late), 'late'));
    const { recall, codeDistances, floatDistances } = await subject.measure(random.vectors(200, 24, late));
    expect(recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
    expect(codeDistances).toBeGreaterThan(0);
    expect(floatDistances).toBeLessThan(20);
  });

  it('give way to float32 for clusters that are too tight for them', async () => {
    const subject = rig.subject();
    const clusters = random
      .vectors(4, 16)
      .map((centre) => (value: number, axis: number) => centre[axis]! * 1e4 + value);
    const mixed = (count: number) =>
      Array.from({ length: count }, (_, i) => random.vectors(1, 16, clusters[i % 4])[0]!);
    await subject.index(pointsOf(mixed(3000)));
    const { recall, codeDistances } = await subject.measure(mixed(200));
    expect(recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
    expect(codeDistances).toBe(0);
  });

  it.each(['cosine', 'euclidean', 'dot'] as const)(
    'never change what a scan finds under %s',
    async (metric) => {
      const shapes: Shape[] = [
        plain,
        outlying,
        (value) => value * 1e-3 + 7,
        (value) => Math.round(value),
        (value) => value ** 9,
      ];
      for (const shape of shapes) {
        const points = pointsOf([...random.vectors(600, 24, shape), ...random.vectors(100, 24)]);
        const coded = rig.subject({ metric, dimension: 24, type: 'flat' });
        const raw = rig.subject({ metric, dimension: 24, type: 'flat', quantization: 'float32' });
        await Promise.all([coded.index(points), raw.index(points)]);
        const queries = [...random.vectors(20, 24, shape), ...random.vectors(5, 24)].map((vector) =>
          queryOf(vector, 5, EXACT),
        );
        const before = rig.engine.stats().codeDistances;
        expect(await coded.partition.search(queries)).toEqual(await raw.partition.search(queries));
        expect(rig.engine.stats().codeDistances - before).toBe(25 * 700);
      }
    },
  );
});
