import { encodeStruct } from '@nearcast/proto';
import { Rig, type Subject, until } from './testing/rig';
import { deletionsOf, Generator, pointsOf } from './testing/vectors';

const random = new Generator();
const TEXT_FIELDS = [{ path: 'body', language: 'english' }];

let rig: Rig;
beforeEach(async () => {
  rig = await Rig.open();
});
afterEach(Rig.closeAll);

function textsOf(count: number) {
  return pointsOf(random.vectors(count, 0)).map((point) => ({
    ...point,
    payload: encodeStruct({ body: point.id }),
  }));
}

/** Resolves once the writes so far have been reviewed, and what they called for is loaded. */
async function reviewed({ key }: Subject) {
  await rig.engine.describe(key, []);
  await until(() => rig.engine.stats().backlogPartitions === 0);
}

describe('a write to an unloaded partition', () => {
  it('loads no tiny one, leaves no block, and has its journal trimmed', async () => {
    const subjects = Array.from({ length: 4200 }, () => rig.subject());
    const points = pointsOf(random.vectors(3, 16));
    for (const subject of subjects) await subject.write(points);
    await reviewed(subjects[0]!);
    expect(subjects.filter(({ source }) => source.journalLength > 0)).toEqual([]);
    expect(rig.engine.stats()).toMatchObject({ loads: 0, memoryBytes: 0, packBytes: 0 });
    await subjects[0]!.expectInSync();
  });

  it('brings indexes and checkpoints about unasked, also if a crash comes between', async () => {
    const [dense, crashed] = [rig.subject(), rig.subject()];
    const texts = rig.subject({ dimension: 0, textFields: TEXT_FIELDS });
    await crashed.write(pointsOf(random.vectors(100, 16)));
    await rig.crash();
    await crashed.partition.tend();
    await texts.write(textsOf(100));
    await dense.write(pointsOf(random.vectors(2100, 16)));
    expect((await rig.engine.describe(dense.key, [])).unindexed).toBeGreaterThan(0);

    await until(() => [dense, crashed, texts].every(({ source }) => source.journalLength === 0));
    await rig.restart();
    const { unindexed, recalls } = await rig.engine.describe(dense.key, [0.9]);
    expect([unindexed, rig.engine.stats().loads]).toEqual([0, 0]);
    expect(recalls[0]).toBeGreaterThanOrEqual(0.9);
    for (const { partition } of [dense, crashed, texts]) await partition.count(undefined);
    expect(rig.events).toMatchObject(new Array(3).fill({ type: 'loaded', from: 'checkpoint' }));
  });

  it('loads it only once a quarter of it has changed, even if that is one id again and again', async () => {
    const subject = rig.subject();
    const points = pointsOf(random.vectors(400, 16));
    await subject.index(points);
    await rig.restart();
    for (let i = 0; i < 100; i++) {
      expect(rig.engine.stats().loads).toBe(0);
      await subject.write(points.slice(0, 1));
      await reviewed(subject);
    }
    expect(subject.isLoaded).toBe(true);
    await rig.restart();
    expect(subject.source.journalLength).toBe(0);
  });

  it('never loads records that have nothing to index, and drops a checkpoint that they outgrow', async () => {
    const subject = rig.subject({ dimension: 0 });
    const points = textsOf(100);
    for (const isUsed of [false, true]) {
      if (isUsed) await subject.partition.count(undefined);
      await rig.restart();
      expect(rig.engine.stats().packBytes > 0).toBe(isUsed);
      await subject.write([...points, ...deletionsOf(points.slice(0, 1))]);
      await reviewed(subject);
      expect([subject.source.journalLength, rig.engine.stats().loads]).toEqual([0, 0]);
    }
    await until(() => rig.engine.stats().packBytes === 0);
    expect(await subject.partition.count(undefined)).toBe(99);
  });

  it('is worked off by optimize, as are new settings, in that collection alone', async () => {
    const subjects = [2, 3].map((part) => rig.subject({}, { collection: 7, part }));
    const other = rig.subject();
    for (const subject of [...subjects, other]) await subject.write(pointsOf(random.vectors(300, 16)));
    await rig.engine.optimize({ shard: 0, collection: 7 });
    expect(rig.eventsOf('checkpointed').map(({ key }) => key.collection)).toEqual([7, 7]);

    await rig.restart();
    subjects[0]!.settings = { ...subjects[0]!.settings, quantization: 'float32' };
    for (const { partition } of subjects) await partition.tend();
    await rig.engine.optimize({ shard: 0, collection: 7 });
    expect(rig.events).toMatchObject(
      ['loaded', 'rebuilt', 'checkpointed'].map((type) => ({ type, key: subjects[0]!.key })),
    );
  });
});
