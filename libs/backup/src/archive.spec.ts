import { existsSync, mkdtempSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Status } from '@nearcast/platform';
import { Archive } from './archive';
import { FRAME_BYTES } from './format/frames';
import { MAX_SUMMARY_BYTES } from './format/manifest';
import { MANIFEST } from './format/names';
import { FolderPlace } from './places/folder-place';
import { describeArchiveContract, failureOf, noise, store } from './testing';

const scratch = mkdtempSync(join(tmpdir(), 'nearcast-backup-'));
const newLocation = () => join(mkdtempSync(join(scratch, 'place-')), 'not', 'made yet');
afterAll(() => rmSync(scratch, { recursive: true }));
afterEach(() => jest.restoreAllMocks());

function filesIn(folder: string) {
  const all = existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: 'utf8' }) : [];
  return all.filter((path) => statSync(join(folder, path)).isFile()).sort();
}

describeArchiveContract('a folder', () => {
  const location = newLocation();
  return Promise.resolve({ options: { location }, everything: () => Promise.resolve(filesIn(location)) });
});

describe('Archive', () => {
  let location: string;
  let archive: Archive;
  beforeEach(() => {
    location = newLocation();
    archive = new Archive({ location });
  });

  it('takes records no faster than they are stored, and bytes no faster than records are taken', async () => {
    const stored = () =>
      filesIn(location).reduce((sum, path) => sum + statSync(join(location, path)).size, 0);
    const record = noise(FRAME_BYTES);
    const ahead: number[] = [];
    function* records() {
      for (let index = 0; index < 9; index++) {
        ahead.push(index * record.length - stored());
        yield record;
      }
    }
    await store(archive, 'one', { a: records() });
    expect(Math.max(...ahead)).toBeLessThan(FRAME_BYTES);

    let fetched = 0;
    const reader = await archive.open('one');
    await reader.read('a', { onBytes: (bytes) => void (fetched += bytes) }).next();
    expect(fetched).toBeLessThan(reader.bytes / 2);
  });

  it('leaves an unfinished backup when a delete is cut short, and no folder when it is repeated', async () => {
    await store(archive, 'one', { a: [noise(9)] });
    jest.spyOn(FolderPlace.prototype, 'sweep').mockRejectedValueOnce(new Error('EIO'));
    expect(await failureOf(archive.delete('one'))).toMatch(/^\[storage\] backup "one" .* cannot delete: EIO/);
    expect(await archive.list()).toMatchObject([{ state: 'unfinished' }]);
    await archive.delete('one');
    expect(readdirSync(location)).toEqual([]);
  });

  it('lets exactly one of several attempts that commit at once succeed', async () => {
    const writers = await Promise.all([0, 1, 2, 3].map(() => archive.begin('one')));
    await Promise.all(writers.map((writer) => writer.write('a', [noise(9)])));
    const outcomes = await Promise.allSettled(
      writers.map((writer) => writer.commit({ createdAtMs: 1, summary: noise(1) })),
    );
    await Promise.all(writers.map((writer) => writer.abort()));
    const reader = await archive.open('one');
    await reader.verify();
    expect(
      outcomes.map((outcome) => (outcome.status === 'rejected' ? outcome.reason.fault : 'done')),
    ).toEqual(writers.map(({ id }) => (id === reader.id ? 'done' : 'exists')));
  });

  it('names a place that cannot be used', async () => {
    const file = join(scratch, 'a-file');
    writeFileSync(file, '');
    const blocked = new Archive({ location: file });
    expect(await failureOf(blocked.begin('one'))).toMatch(
      /backup "one" in .*a-file, .* cannot write: ENOTDIR/,
    );
    expect(await failureOf(blocked.list())).toMatch(/backups in .*a-file: cannot list: ENOTDIR/);
  });

  it('lists the other backups beside one that cannot be read, and beside stray files', async () => {
    await store(archive, 'one', {});
    writeFileSync(join(location, 'README'), '');
    symlinkSync('loop', join(location, 'loop'));
    expect(await archive.list()).toMatchObject([
      { name: 'loop', state: 'unreadable', problem: expect.stringContaining('ELOOP') },
      { name: 'one', state: 'complete' },
    ]);
  });

  it('gives its errors the status of a call', async () => {
    await expect(archive.open('one')).rejects.toMatchObject({ code: Status.NOT_FOUND });
    await store(archive, 'one', {});
    writeFileSync(join(location, 'one', MANIFEST), '[]');
    await expect(archive.open('one')).rejects.toMatchObject({ code: Status.DATA_LOSS });
  });

  it('refuses what would make a backup wrong', async () => {
    expect(() => new Archive({ location, key: '' })).toThrow('the backup key is empty');
    const writer = await archive.begin('one');
    const commit = (bytes = 0) => writer.commit({ createdAtMs: 1, summary: Buffer.alloc(bytes) });
    const written = writer.write('a', []);
    expect(await failureOf(commit())).toMatch(/while files are being written/);
    expect(await failureOf(writer.write('a', []))).toMatch(/already has a file "a"/);
    await written;
    expect(await failureOf(writer.write('a', []))).toMatch(/already has a file "a"/);
    expect(await failureOf(commit(MAX_SUMMARY_BYTES + 1))).toMatch(/the limit is 4194304/);
    await commit();
    expect(await failureOf(writer.write('b', []))).toMatch(/has been committed/);
    expect(await failureOf((await archive.open('one')).read('b').next())).toMatch(/does not list it/);
  });
});
