import { PartitionDroppedError } from './errors';
import { MemorySource } from './testing/memory-source';
import { Rig, until, type Subject } from './testing/rig';
import { deletionsOf, Generator, pointsOf } from './testing/vectors';
import { VectorIndex } from './vector-index';

let rig: Rig;
let subject: Subject;
const random = new Generator();
const points = pointsOf(random.vectors(500, 16));

beforeEach(async () => {
  rig = await Rig.open();
  subject = rig.subject();
});
afterEach(Rig.closeAll);

/** Starts a load and holds it with a page that has been read but not handed over. Returns the release. */
async function holdLoad() {
  let release: (() => void) | undefined;
  const held = new Promise<void>((resolve) => {
    subject.source.beforePage = () => {
      release = resolve;
      return held;
    };
  });
  const searching = subject.search(points[0]!.vector, 1);
  await until(() => release !== undefined);
  return { release: release!, searching };
}

describe('loading', () => {
  it.each(['source', 'checkpoint'])(
    'from the %s lets changes that arrive meanwhile win over older pages',
    async (from) => {
      if (from === 'checkpoint') {
        await subject.index(points);
        await rig.restart();
      }
      subject.source.record(points);
      const { release, searching } = await holdLoad();
      await subject.write([
        ...deletionsOf(points.slice(0, 50)),
        ...pointsOf(random.vectors(100, 16)).slice(40),
      ]);
      expect(subject.partition.stats().loaded).toBe(false);
      release();
      expect((await searching)[0]!.id).not.toBe('p0');
      await subject.expectInSync();
      expect(rig.eventsOf('loaded')).toMatchObject([{ from }]);
    },
  );

  it('passes on a failure of the source, and works the next time', async () => {
    subject.source.record(points);
    subject.source.beforePage = () => Promise.reject(new Error('unreadable'));
    await expect(subject.search(points[0]!.vector, 1)).rejects.toThrow('unreadable');
    subject.source.beforePage = () => Promise.resolve();
    await subject.expectInSync();
  });

  it('reads from the journal what arrives in too large an amount to hold', async () => {
    subject.source.record(points);
    const { release, searching } = await holdLoad();
    const payload = Buffer.alloc(1 << 20, 7);
    for (const point of points.slice(0, 20)) await subject.write([{ ...point, version: 9000, payload }]);
    await subject.write(deletionsOf(points.slice(10, 30)));
    expect(rig.engine.stats().memoryBytes).toBeLessThan(1 << 20);
    release();
    await searching;
    const { points: listed } = await subject.partition.list({ limit: 1000, payloadBytes: undefined });
    expect(new Map(listed.map(({ id, version }) => [id, version]))).toEqual(
      new Map(subject.source.unexpired().map(({ id, version }) => [id, version])),
    );
  });

  it('starts over after a write that failed half way', async () => {
    await subject.index(points);
    const add = jest.spyOn(VectorIndex.prototype, 'add').mockImplementationOnce(() => {
      throw new Error('out of memory');
    });
    await subject.write(pointsOf(random.vectors(5, 16), 'new')).finally(() => add.mockRestore());
    await subject.write(deletionsOf(points.slice(0, 1)));
    await subject.expectInSync();
    expect(rig.mishaps).toMatchObject([{ type: 'indexingFailed', error: { message: 'out of memory' } }]);
  });

  it('keeps the checkpoint when the source fails for a while', async () => {
    await subject.index(points);
    await rig.restart();
    jest.spyOn(subject.source, 'changesSince').mockRejectedValueOnce(new Error('busy'));
    await expect(subject.search(points[0]!.vector, 1)).rejects.toThrow('busy');
    await subject.expectInSync();
    expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'checkpoint' }]);
  });

  it('refuses a handle from before a drop, even of a partition that was never loaded', async () => {
    const other = rig.subject({}, { ...subject.key, part: 2 });
    const [dropped, kept] = [subject.partition, other.partition];
    await rig.engine.drop(subject.key);
    await expect(dropped.count(undefined)).rejects.toThrow(PartitionDroppedError);
    await expect(dropped.apply([], 1)).rejects.toThrow(PartitionDroppedError);
    expect(await kept.count(undefined)).toBe(0);
  });

  it('does not hold up a drop', async () => {
    subject.source.record(points);
    const { release, searching } = await holdLoad();
    await Promise.all([
      expect(searching).rejects.toThrow(PartitionDroppedError),
      rig.engine.drop({ shard: 0 }),
    ]);
    release();
  });

  it('replays the changes that were made while the checkpoint was written', async () => {
    const large = pointsOf(random.vectors(6000, 16));
    subject = rig.subject({ type: 'flat' });
    await subject.index(large);
    const saving = rig.engine.checkpoint();
    for (let from = 0; rig.eventsOf('checkpointed').length === 0; from = (from + 37) % 5900) {
      await subject.write([
        ...deletionsOf(large.slice(from, from + 2)),
        ...pointsOf(random.vectors(3, 16), `${from}-`),
      ]);
    }
    await saving;
    await rig.crash();
    await subject.expectInSync();
    expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'checkpoint' }]);
  });

  it('discards for good a checkpoint that is ahead of the source', async () => {
    await subject.index(points.slice(0, 10));
    await subject.index(points.slice(10));
    await rig.restart();
    subject.source = new MemorySource();
    await subject.expectInSync();
    expect(rig.eventsOf('checkpointDiscarded')).toMatchObject([{ reason: 'it is newer than the records' }]);

    await rig.restart();
    for (let i = 0; i < 3; i++) subject.source.record(points.slice(i, i + 1));
    await subject.expectInSync();
  });

  it('scans when the journal no longer reaches the checkpoint', async () => {
    await subject.index(points);
    await rig.restart();
    await subject.source.checkpointed(subject.source.record(deletionsOf(points.slice(0, 9))));
    await subject.expectInSync();
    expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'source' }]);
  });

  it('scans when another back end wrote the checkpoint', async () => {
    await subject.index(points);
    await rig.restart({ backend: 'hnswlib-node' });
    await subject.expectInSync();
    expect(rig.eventsOf('checkpointDiscarded')).toMatchObject([{ reason: 'the native back end wrote it' }]);
  });
});

describe('expiry', () => {
  const expiring = points.map((point, i) => ({ ...point, expiresAtMs: i % 5 === 0 ? undefined : 1 + i }));

  it.each([16, 0])('hides a point from the moment of its time, at dimension %i', async (dimension) => {
    subject = rig.subject({ dimension });
    await subject.index(expiring);
    for (const nowMs of [1, 2, 3, 300, 499, 500]) {
      subject.source.nowMs = nowMs;
      expect(await subject.partition.count(undefined)).toBe(subject.source.unexpired().length);
      if (nowMs === 3) await rig.restart();
    }
    expect(subject.partition.stats().points).toBe(100);
    expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'checkpoint' }]);
  });

  it('follows the latest write of a point, and brings none back in a load from the source', async () => {
    await subject.index(expiring);
    await subject.write([
      points[1]!,
      { ...points[2]!, expiresAtMs: 5000 },
      { ...points[5]!, expiresAtMs: 7 },
    ]);
    subject.source.nowMs = 1000;
    await subject.expectInSync();
    expect(subject.partition.stats().points).toBe(101);
    await rig.engine.drop(subject.key);
    await subject.expectInSync();
  });
});
