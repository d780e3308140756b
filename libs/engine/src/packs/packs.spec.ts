import { execFile } from 'node:child_process';
import { appendFile, readdir, readFile, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { crc32c } from '@node-rs/crc32';
import { Rig, until } from '../testing/rig';
import { deletionsOf, Generator, pointsOf } from '../testing/vectors';

let rig: Rig;
const random = new Generator();

beforeEach(async () => {
  rig = await Rig.open();
});
afterEach(Rig.closeAll);

async function edit(file: string, change: (bytes: Buffer) => void): Promise<Buffer> {
  const bytes = await readFile(file);
  change(bytes);
  await writeFile(file, bytes);
  return bytes;
}

function flipAt(share: number) {
  return (file: string) => edit(file, (bytes) => (bytes[Math.floor(share * (bytes.length - 1))]! ^= 1));
}

describe('pack files', () => {
  it.each<[string, (file: string) => Promise<unknown>]>([
    ['removed', (file) => rm(file)],
    ['emptied', (file) => truncate(file, 0)],
    ['cut short', async (file) => truncate(file, (await stat(file)).size - 1)],
    ['damaged in a vector', flipAt(0.1)],
    ['damaged in the graph', flipAt(0.95)],
    [
      'damaged in the length of a frame',
      (file) => edit(file, (bytes) => bytes.writeUInt32LE(2 ** 32 - 1, 16)),
    ],
  ])('are rebuilt from the source when %s', async (_, damage) => {
    const subject = rig.subject();
    await subject.index(pointsOf(random.vectors(2100, 16)));
    await rig.engine.close();
    await damage((await rig.packFiles())[0]!);

    await rig.start();
    await subject.expectInSync();
    // The load and the vacuum may both come upon it.
    expect(rig.eventsOf('checkpointDiscarded')).not.toEqual([]);
    expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'source' }]);
    await rig.restart();
    await subject.partition.optimize();
    expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'checkpoint', points: 2100 }]);
  });

  it('give no wrong answer, wherever a bit of a block is flipped', async () => {
    const subject = rig.subject({ dimension: 2 });
    await subject.index(pointsOf(random.vectors(20, 2)).map((point) => ({ ...point, expiresAtMs: 9 })));
    let discarded = 0;
    for (let step = 1; step <= 24; step++) {
      await rig.engine.checkpoint();
      await rig.purge();
      await rig.engine.close();
      await flipAt(step / 25)((await rig.packFiles())[0]!);
      await rig.start();
      await subject.expectInSync();
      discarded += rig.eventsOf('checkpointDiscarded').length;
    }
    // The others hit padding.
    expect(discarded).toBeGreaterThanOrEqual(20);
  });

  it('keep the last checkpoint when a kill leaves half of the next', async () => {
    const subject = rig.subject();
    await subject.index(pointsOf(random.vectors(300, 16)));
    await rig.engine.close();
    const [file] = await rig.packFiles();
    await appendFile(file!, (await readFile(file!)).subarray(16, 5001));

    for (let round = 0; round < 2; round++) {
      await rig.start();
      await subject.index(pointsOf(random.vectors(10, 16), `${round}-`));
      await subject.expectInSync();
      await rig.engine.close();
    }
    expect(subject.source.scans).toBe(1);
  });

  it("never take another partition's block for one that was lost", async () => {
    const [lost, other] = [rig.subject(), rig.subject()];
    await lost.index(pointsOf(random.vectors(20, 16)));
    await rig.engine.close();
    await truncate((await rig.packFiles())[0]!, 16);
    await rig.start();
    await other.index(pointsOf(random.vectors(20, 16)));
    await rig.engine.checkpoint();
    await lost.expectInSync();
  });

  it('of a newer version are refused and left untouched', async () => {
    await rig.subject().index(pointsOf(random.vectors(20, 16)));
    await rig.engine.close();
    const [file] = await rig.packFiles();
    const newer = await edit(file!, (bytes) => {
      bytes.writeUInt32LE(2, 8);
      bytes.writeUInt32LE(crc32c(bytes.subarray(0, 12)), 12);
    });
    await expect(rig.start()).rejects.toThrow('has format version 2');
    expect(await readFile(file!)).toEqual(newer);
  });

  it('level off over 20 rounds of adding and deleting, as memory does, and carry idle partitions along', async () => {
    const [idle, busy] = [rig.subject(), rig.subject({ type: 'flat' })];
    await idle.index(pointsOf(random.vectors(100, 16)));
    const sizes = [];
    for (let round = 0; round < 20; round++) {
      const points = pointsOf(random.vectors(100, 16), `${round}-`).map((point) => ({
        ...point,
        payload: Buffer.alloc(5000),
      }));
      await busy.index([...deletionsOf([...busy.source.points.values()]), ...points]);
      await rig.engine.checkpoint();
      sizes.push(rig.engine.stats());
    }
    for (const { packBytes, memoryBytes, mappedBytes } of sizes) {
      expect(packBytes).toBeLessThan(4_000_000);
      expect(memoryBytes).toBeLessThan(1.2 * sizes[1]!.memoryBytes);
      expect(mappedBytes).toBeLessThan(1.2 * sizes[1]!.mappedBytes);
    }
    // The idle partition was loaded all along, and has followed its block from file to file.
    await until(async () => (await rig.removedPacksInUse()).length === 0);
    expect(rig.eventsOf('vacuumed').length).toBeGreaterThan(2);
    await rig.restart();
    await Promise.all([idle.expectInSync(), busy.expectInSync()]);
    expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'checkpoint' }, { from: 'checkpoint' }]);
  });

  it('forget only what is dropped, loaded or not, and shrink', async () => {
    const keys = [
      { shard: 1, collection: 1 },
      { shard: 1, collection: 11 },
      { shard: 11, collection: 1 },
      { shard: 2, collection: 1 },
    ];
    const subjects = keys.map((key) => rig.subject({}, key));
    for (const subject of subjects) await subject.index(pointsOf(random.vectors(20, 16)));
    await rig.restart();
    await rig.engine.drop({ shard: 1, collection: 1 });
    await rig.engine.drop({ shard: 2 });
    await rig.restart();
    for (const subject of subjects) await subject.expectInSync();
    expect(subjects.map(({ source }) => source.scans)).toEqual([2, 1, 1, 2]);

    for (const shard of [1, 2, 11]) await rig.engine.drop({ shard });
    await until(() => rig.engine.stats().packBytes === 0);
  });

  it('hold 1,100 small partitions in one file with no handle for each, and a restart loads none', async () => {
    const handles = async () => (await readdir('/dev/fd')).length;
    const before = await handles();
    const subjects = Array.from({ length: 1100 }, () => rig.subject());
    await Promise.all(subjects.map((subject) => subject.index(pointsOf(random.vectors(16, 16)))));
    expect(await handles()).toBeLessThan(before + 10);
    await rig.restart();
    expect(await rig.packFiles()).toHaveLength(1);
    expect(rig.engine.stats().loadedPartitions).toBe(0);
    await Promise.all(subjects.map((subject) => subject.expectInSync()));
    expect(subjects.filter(({ source }) => source.scans > 1)).toEqual([]);
  });

  it('are rebuilt from the source when cut short while a partition reads from them', async () => {
    const subject = rig.subject();
    await subject.index(pointsOf(random.vectors(1000, 16)));
    await rig.restart();
    await subject.expectInSync();
    await truncate((await rig.packFiles())[0]!, 16);
    await subject.expectInSync();
    expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'checkpoint' }, { from: 'source' }]);
    await rig.restart();
    await subject.expectInSync();
    expect(rig.eventsOf('loaded')).toMatchObject([{ from: 'checkpoint' }]);
  });

  it('fail with an event on a full disk, while writes and searches go on', async () => {
    const script = join(__dirname, '..', 'testing', 'full-disk.ts');
    const command = ['-c', 'ulimit -f 256 && exec "$0" --import tsx "$1"', process.execPath, script];
    const { stdout } = await promisify(execFile)('sh', command, {
      env: { ...process.env, TSX_DISABLE_CACHE: '1' },
    });
    const report = JSON.parse(stdout);
    expect(report).toMatchObject({ missed: 0, packGarbageBytes: 0 });
    expect(report.failures[0]).toMatch('EFBIG');
    expect(report.mappedBytes).toBeLessThan(3000 * 64 * 4);
  });
});
