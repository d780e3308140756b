import { truncate } from 'node:fs/promises';
import { encodeStruct } from '@nearcast/proto';
import { CorruptionError } from '@nearcast/store';
import { asBytes } from './packs/frames';
import { Rig, type Subject } from './testing/rig';
import { deletionsOf, Generator } from './testing/vectors';
import type { PartitionSettings, Point } from './types';

const SETTINGS: Partial<PartitionSettings> = {
  textFields: [{ path: 'body', language: 'english' }],
  payloadIndexes: [{ path: 'tag', type: 'keyword' }],
};
const random = new Generator();

let rig: Rig;
let version = 0;
afterEach(Rig.closeAll);

function pointOf(id: string, word: string, { settings }: Subject): Point {
  const [vector] = random.vectors(1, settings.dimension);
  return { id, version: ++version, vector: vector!, payload: encodeStruct({ body: `a ${word}`, tag: word }) };
}

/** A partition with a point to delete, one to overwrite and one to expire. `remove` does that. */
async function tenant(size: number, settings: Partial<PartitionSettings> = {}) {
  const subject = rig.subject({ ...SETTINGS, ...settings });
  const secrets = [
    pointOf('secretid1', 'secretword1', subject),
    pointOf('overwritten', 'secretword2', subject),
    { ...pointOf('secretid3', 'secretword3', subject), expiresAtMs: 10 },
  ];
  await subject.index([
    ...secrets,
    ...Array.from({ length: size }, (_, i) => pointOf(`p${i}`, 'harmless', subject)),
  ]);
  const remove = async () => {
    subject.source.nowMs = 10;
    await subject.write([...deletionsOf(secrets.slice(0, 1)), pointOf('overwritten', 'harmless', subject)]);
  };
  const vectors = secrets
    .map(({ vector }) => Buffer.from(asBytes(vector)))
    .filter(({ length }) => length > 0);
  return { subject, remove, vectors };
}

async function tracesOf(vectors: Buffer[]) {
  const files = await rig.contentsOfFiles();
  expect(files.includes('harmless')).toBe(true);
  return ['secretid', 'secretword', ...vectors].filter((trace) => files.includes(trace));
}

describe('a purge', () => {
  it.each([
    ['loaded', undefined],
    ['saved', undefined],
    ['unloaded', 300_000],
  ])('leaves no trace in any file of points removed from %s partitions', async (state, memoryBudgetBytes) => {
    rig = await Rig.open({ memoryBudgetBytes });
    const tenants = [
      await tenant(2),
      await tenant(100),
      await tenant(100, { dimension: 0 }),
      await tenant(2100, state === 'saved' ? { type: 'ivf' } : {}),
    ];
    await rig.engine.checkpoint();
    if (state === 'unloaded') await rig.restart();
    for (const { remove } of tenants) await remove();
    if (state === 'saved') await rig.restart();
    const vectors = tenants.flatMap((each) => each.vectors);
    expect((await tracesOf(vectors)).length).toBeGreaterThanOrEqual(8);

    const busy = rig.subject();
    let isPurged = false as boolean;
    const purging = rig.purge().finally(() => (isPurged = true));
    while (!isPurged) {
      await busy.write([pointOf(`p${version % 50}`, 'harmless', busy)]);
      await tenants[1]!.subject.expectInSync();
      await rig.table.get(Buffer.of(0));
    }
    await purging;

    expect(await tracesOf(vectors)).toEqual([]);
    expect(await rig.removedPacksInUse()).toEqual([]);
    expect(tenants.map(({ subject }) => subject.source.journalLength)).toEqual([0, 0, 0, 0]);
    expect(rig.mishaps).toEqual([]);
    await rig.restart();
    for (const { subject } of tenants)
      expect(await subject.partition.count(undefined)).toBe(subject.source.unexpired().length);
    expect(rig.eventsOf('loaded').map(({ from }) => from)).toEqual([
      'source',
      ...new Array(3).fill('checkpoint'),
    ]);
  });

  it('loads only the partitions that need it, and drops those that no longer exist', async () => {
    rig = await Rig.open();
    const [expired, deleted, gone] = [await tenant(50), await tenant(50), await tenant(50)];
    const clean = rig.subject();
    await clean.index(Array.from({ length: 50 }, (_, i) => pointOf(`p${i}`, 'harmless', clean)));
    await deleted.remove();
    await rig.engine.checkpoint();
    await rig.restart();
    expired.subject.source.nowMs = 10;

    await rig.purge([gone.subject]);
    expect(new Set(rig.eventsOf('loaded').map(({ key }) => key))).toEqual(
      new Set([expired.subject.key, deleted.subject.key]),
    );
    const vectors = [...gone.vectors, ...deleted.vectors, expired.vectors[2]!];
    expect((await tracesOf(vectors)).filter((trace) => typeof trace !== 'string')).toEqual([]);
    await rig.purge();
    expect(rig.eventsOf('purged')).toMatchObject([{ rewrittenPartitions: 2 }, { rewrittenPartitions: 0 }]);
  });

  it('leaves no trace in a file that was cut short and then written to', async () => {
    rig = await Rig.open();
    await tenant(1000);
    await rig.engine.close();
    await truncate((await rig.packFiles())[0]!, 16);
    await rig.start();
    const { subject, remove, vectors } = await tenant(50);
    await rig.engine.checkpoint();
    await remove();
    await rig.purge();
    const files = await rig.contentsOfFiles();
    expect(vectors.filter((vector) => files.includes(vector))).toEqual([]);
    await subject.expectInSync();
  });

  it('leaves no trace of a block whose entry in the table was damaged', async () => {
    rig = await Rig.open();
    const { subject, remove, vectors } = await tenant(50);
    await rig.restart();
    await remove();
    const damage = new CorruptionError('damaged');
    jest.spyOn(rig.table, 'get').mockRejectedValueOnce(damage);
    jest.spyOn(rig.table, 'getMany').mockRejectedValueOnce(damage);
    await subject.expectInSync();
    await rig.purge();
    expect(await tracesOf(vectors)).toEqual([]);
  });

  it('fails if a checkpoint cannot be written, and works the next time', async () => {
    rig = await Rig.open();
    const { remove, vectors } = await tenant(50);
    await rig.engine.checkpoint();
    await remove();
    jest.spyOn(rig.table, 'write').mockRejectedValueOnce(new Error('no space left'));
    await expect(rig.purge()).rejects.toThrow('no space left');
    await rig.purge();
    expect(await tracesOf(vectors)).toEqual([]);
  });
});
