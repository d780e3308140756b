import { PartitionDroppedError } from './errors';
import { MemorySource } from './testing/memory-source';
import { Rig, until, type Subject } from './testing/rig';
import { deletionsOf, Generator, pointsOf } from './testing/vectors';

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
    // The engine stops as in a crash: no later checkpoint reaches the table.
    const write = jest.spyOn(rig.table, 'write').mockRejectedValue(new Error('killed'));
    await rig.restart();
    write.mockRestore();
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
