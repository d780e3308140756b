import { Contents } from './contents';
import { BALANCED, queryOf, Rig, type Subject, until } from './testing/rig';
import { Generator, pointsOf } from './testing/vectors';

const BUDGET_BYTES = 400_000;
const random = new Generator();
const [query] = random.vectors(1, 16) as [Float32Array];

let rig: Rig;
beforeEach(async () => {
  rig = await Rig.open({ memoryBudgetBytes: BUDGET_BYTES });
});
afterEach(Rig.closeAll);

/** Unloaded, as after a restart. */
function tenants(count: number, points: number): Subject[] {
  return Array.from({ length: count }, () => {
    const subject = rig.subject();
    subject.source.record(pointsOf(random.vectors(points, 16)));
    return subject;
  });
}

/** Reads one tiny partition after another until `isDone`. */
async function pressUntil(isDone: () => boolean) {
  await until(async () => {
    for (const other of tenants(4, 1)) await other.search(query, 1);
    return isDone();
  });
}

describe('under a memory budget', () => {
  it('every tenant answers, the one in use stays, and tiny ones leave nothing behind', async () => {
    const [hot, ...others] = tenants(100, 3) as [Subject, ...Subject[]];
    for (const subject of others) {
      await hot.search(query, 1);
      await subject.expectInSync();
    }
    await until(() => rig.engine.stats().memoryBytes <= BUDGET_BYTES);
    const { loadedPartitions, loads, evictions, packBytes, backlogPartitions } = rig.engine.stats();
    expect(others.filter(({ isLoaded }) => isLoaded)).toEqual(others.slice(1 - loadedPartitions));
    expect({ loads, evictions, packBytes, backlogPartitions }).toEqual({
      loads: 100,
      evictions: 100 - loadedPartitions,
      packBytes: 0,
      backlogPartitions: 0,
    });
  });

  it('idle partitions give up to a quarter of it to a process that has outgrown its allowance', async () => {
    await rig.restart({ memoryBudgetBytes: BUDGET_BYTES, allowanceBytes: 0 });
    const [hot, ...others] = tenants(10, 3) as [Subject, ...Subject[]];
    for (const subject of [...others, hot]) await subject.search(query, 1);
    await until(async () => {
      await hot.search(query, 1);
      return rig.engine.stats().memoryBytes <= (15 / 16 - 1 / 4) * BUDGET_BYTES;
    });
    expect(rig.engine.stats().loads).toBe(10);
    expect(rig.engine.stats().memoryBytes).toBeGreaterThan(BUDGET_BYTES / 2);
  });

  it('a partition larger than the budget works, and comes back from eviction with the same graph', async () => {
    const large = rig.subject();
    await large.index(pointsOf(random.vectors(3000, 16)));
    const queries = random.vectors(50, 16).map((vector) => queryOf(vector, 10, { kind: 'ef', ef: 10 }));
    const before = await large.partition.search(queries);
    const summary = await rig.engine.describe(large.key, [0.9, 0.97]);
    for (const small of tenants(5, 1)) {
      await small.search(query, 1);
      await large.search(query, 1, BALANCED);
    }
    expect(rig.eventsOf('overBudget')).toMatchObject([{ key: large.key, budgetBytes: BUDGET_BYTES }]);
    expect(large.source.scans).toBe(1);

    await pressUntil(() => !large.isLoaded);
    rig.events = [];
    expect(await rig.engine.describe(large.key, [0.9, 0.97])).toEqual(summary);
    expect(await large.partition.search(queries)).toEqual(before);
    expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'checkpoint' }]);
    expect(rig.eventsOf('rebuilt')).toEqual([]);
  });

  it('large partitions that are all written at once all get their graphs', async () => {
    const subjects = [rig.subject(), rig.subject(), rig.subject()];
    for (const subject of subjects) await subject.write(pointsOf(random.vectors(2100, 16)));
    await Promise.all(subjects.map((subject) => subject.search(query, 1)));
    for (const { key } of subjects)
      await until(async () => (await rig.engine.describe(key, [])).unindexed === 0);
    expect(rig.eventsOf('evicted').length).toBeGreaterThan(0);
    expect(subjects.map(({ source }) => source.scans)).toEqual([1, 1, 1]);
    expect(rig.mishaps).toEqual([]);
  });

  describe('with new settings', () => {
    afterEach(() => jest.restoreAllMocks());

    /** Two loaded partitions of about this many points, and a gate before the end of every rebuild. */
    async function twoToRebuild(points: number) {
      const subjects = [rig.subject({ type: 'flat' }), rig.subject({ type: 'flat' })];
      for (const subject of subjects) await subject.index(pointsOf(random.vectors(points, 16)));
      await rig.engine.checkpoint();
      let release!: () => void;
      const gate = new Promise<void>((resolve) => (release = resolve));
      const replace = Object.getOwnPropertyDescriptor(Contents.prototype, 'replaceIndex')!
        .value as Contents['replaceIndex'];
      const held = jest.spyOn(Contents.prototype, 'replaceIndex').mockImplementation(async function (
        this: Contents,
        successor,
      ) {
        await gate;
        return replace.call(this, successor);
      });
      rig.events = [];
      for (const subject of subjects) {
        subject.settings = { ...subject.settings, quantization: 'float32' };
        await subject.partition.tend();
      }
      return { subjects, held, release };
    }

    it('large partitions rebuild one after the other', async () => {
      await rig.restart({ memoryBudgetBytes: 2_000_000 });
      const { subjects, held, release } = await twoToRebuild(2000);
      await until(() => held.mock.calls.length > 0);
      for (const subject of subjects) await subject.expectInSync();
      const begun = held.mock.calls.length;
      release();
      expect(begun).toBe(1);
      await until(() => rig.eventsOf('rebuilt').length === 2);
    });

    it('others make room for rebuilds, which an eviction would have to wait for', async () => {
      const { held, release } = await twoToRebuild(900);
      await until(() => held.mock.calls.length === 2);
      const others = tenants(3, 1);
      for (const other of others) await other.search(query, 1);
      await rig.engine.describe(others[0]!.key, []);
      const stayed = others.filter(({ isLoaded }) => isLoaded);
      release();
      expect(stayed).toHaveLength(0);
    });
  });

  it('a read that is under way keeps its partition', async () => {
    const [subject] = tenants(1, 200) as [Subject];
    let isCancelled = false;
    const queries = new Array(50_000).fill(queryOf(query, 200, BALANCED));
    const reading = subject.partition.search(queries, () => isCancelled);
    await pressUntil(() => rig.engine.stats().evictions > 20);
    isCancelled = true;
    await expect(reading).rejects.toThrow('cancelled');
    expect(rig.eventsOf('evicted').filter(({ key }) => key === subject.key)).toEqual([]);
  });

  it('loads wait for a place, and those under way are counted', async () => {
    const subjects = tenants(50, 1);
    let release!: () => void;
    const held = new Promise<void>((resolve) => (release = resolve));
    for (const { source } of subjects) source.beforePage = () => held;
    const size = jest.spyOn(subjects.at(-1)!.source, 'size');
    const reads = subjects.map((subject) => subject.expectInSync());
    const started = () => subjects.filter(({ source }) => source.scans > 0).length;
    await until(() => size.mock.calls.length > 0 && started() >= 32);
    expect(started()).toBe(32);
    expect(rig.engine.stats()).toMatchObject({ loadedPartitions: 0 });
    expect(rig.engine.stats().memoryBytes).toBeGreaterThan(0);
    release();
    await Promise.all(reads);
  });

  it('a full disk does not stop evictions, and checkpoints resume once it is freed', async () => {
    const [subject] = tenants(1, 100) as [Subject];
    await subject.expectInSync();
    const write = jest.spyOn(rig.table, 'write').mockRejectedValue(new Error('no space left'));
    await pressUntil(() => !subject.isLoaded);
    expect(rig.eventsOf('checkpointFailed')).toMatchObject([{ key: subject.key }]);
    await subject.write(pointsOf(random.vectors(5, 16), 'new'));
    await subject.expectInSync();

    write.mockRestore();
    await pressUntil(() => !subject.isLoaded);
    await subject.expectInSync();
    expect(subject.source.scans).toBe(2);
  });

  it.each([0, -1, NaN])('of %d bytes the engine does not open', async (memoryBudgetBytes) => {
    await expect(Rig.open().then((other) => other.restart({ memoryBudgetBytes }))).rejects.toThrow(
      'must be above 0',
    );
  });
});
