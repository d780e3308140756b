import { execFileSync, fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { Database } from './database';
import { CorruptionError, decodeKey, encodeKey, pages, prefixRange, Store, StoreWriteError } from './index';
import type { Reader } from './index';
import type { Request } from './testing/limited-writer';

const format = { name: 'test', version: 1 };
const everything = { ...prefixRange(encodeKey()), gte: encodeKey(0) };
const put = (row: number, text: string) => ({ key: encodeKey(row), value: Buffer.from(text) });

async function contents(reader: Reader) {
  const rows: [unknown, string][] = [];
  for await (const page of pages(reader, everything, { rows: 3000, bytes: 100_000 })) {
    for (const { key, value } of page) rows.push([decodeKey(key)[0], value.toString()]);
  }
  return rows;
}

let folder: string;
let store: Store;
let syncs: number;

beforeEach(async () => {
  folder = mkdtempSync(join(tmpdir(), 'store-'));
  syncs = 0;
  store = await Store.open(folder, { format, onSync: () => syncs++ });
});

afterEach(async () => {
  jest.restoreAllMocks();
  await store.close();
  rmSync(folder, { recursive: true });
});

describe('Store', () => {
  it('holds what a map holds after concurrent writes', async () => {
    const batch = fc.array(fc.tuple(fc.nat(20), fc.option(fc.string(), { nil: undefined })));
    await fc.assert(
      fc.asyncProperty(fc.array(batch), async (batches) => {
        await store.clear(everything);
        await Promise.all(
          batches.map((rows) =>
            store.write(
              rows.map(([row, text]) =>
                text === undefined ? { key: encodeKey(row), value: undefined } : put(row, text),
              ),
            ),
          ),
        );
        const model = [...new Map(batches.flat())].sort(([a], [b]) => a - b);
        expect(await contents(store)).toEqual(model.filter(([, text]) => text !== undefined));
        const values = await store.getMany(model.map(([row]) => encodeKey(row)));
        expect(values.map((value) => value?.toString())).toEqual(model.map(([, text]) => text));
      }),
      { seed: 1, numRuns: 40 },
    );
  });

  it('syncs concurrent writes once', async () => {
    await Promise.all([1, 2, 3].map((row) => store.write([put(row, 'x')])));
    expect(syncs).toBe(1);
  });

  it('limits a page by rows and bytes, in either direction', async () => {
    await store.write([1, 2, 3].map((row) => put(row, 'x'.repeat(100))));
    expect(await store.scan(everything, { rows: 9, bytes: 1 })).toHaveLength(1);
    expect(await store.scan(everything, { rows: Infinity, bytes: Infinity })).toHaveLength(3);
    const page = await store.scan(everything, { rows: 2, reverse: true });
    expect(page.map(({ key }) => decodeKey(key))).toEqual([[3], [2]]);
  });

  it('writes and clears more rows than one turn takes, leaving a snapshot as it was', async () => {
    const rows = Array.from({ length: 10_000 }, (_, row): [number, string] => [row, `value ${row}`]);
    await store.write(rows.map(([row, text]) => put(row, text)));
    const snapshot = await store.snapshot();
    await store.clear({ gte: encodeKey(1), lt: encodeKey(9999) });
    expect(await contents(store)).toEqual([rows[0], rows[9999]]);
    expect(await contents(snapshot)).toEqual(rows);
    await snapshot.close();
  });

  it('writes a very large value, and small ones after it', async () => {
    const value = Buffer.alloc(40 << 20, 'large');
    await store.write([{ key: encodeKey(1), value }, put(2, 'beside')]);
    await store.write([put(3, 'after')]);
    const [large, ...small] = await store.getMany([1, 2, 3].map((row) => encodeKey(row)));
    expect(large!.equals(value)).toBe(true);
    expect(small.map(String)).toEqual(['beside', 'after']);
  });

  it('detects a changed byte in a table file', async () => {
    await store.write([put(1, 'the quick brown fox')]);
    await store.scrub();
    await store.close();
    const table = join(
      folder,
      readdirSync(folder).find((name) => name.endsWith('.ldb'))!,
    );
    writeFileSync(table, readFileSync(table, 'latin1').replace('quick', 'quack'), 'latin1');
    store = await Store.open(folder, { format });
    await expect(store.get(encodeKey(1))).rejects.toThrow(CorruptionError);
    await expect(contents(store)).rejects.toThrow(CorruptionError);
  });

  it('refuses a folder in use, of another name or of a newer version, and leaves it untouched', async () => {
    await expect(Store.open(folder, { format })).rejects.toThrow('in use by another process');
    await store.close();
    const files = () => readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'hex')]);
    const before = files();
    await expect(Store.open(folder, { format: { name: 'log', version: 1 } })).rejects.toThrow('"test" data');
    await expect(Store.open(folder, { format: { ...format, version: 0 } })).rejects.toThrow('newer build');
    expect(files()).toEqual(before);
  });

  it('finishes queued writes when it closes, and refuses later calls', async () => {
    await Promise.all([store.write([put(1, 'a')]), store.close()]);
    await expect(store.write([put(2, 'b')])).rejects.toThrow('closed');
    await expect(store.get(encodeKey(1))).rejects.toThrow('closed');
    store = await Store.open(folder, { format });
    expect(await contents(store)).toEqual([[1, 'a']]);
  });
});

describe('a Store whose disk fails', () => {
  /** As when the bytes reach LevelDB's log and the sync after them fails. */
  function failNextWriteButKeepItOnDisk(mutations: Parameters<Store['write']>[0]) {
    const open = Database.open.bind(Database);
    jest.spyOn(Database.prototype, 'write').mockRejectedValueOnce(new Error('input/output error'));
    jest.spyOn(Database, 'open').mockImplementationOnce(async (...args) => {
      const database = await open(...args);
      await database.write(mutations);
      return database;
    });
  }

  it('undoes a failed write that the reopen brings back', async () => {
    await store.write([put(1, 'old'), put(2, 'kept')]);
    const failed = [put(1, 'new'), { key: encodeKey(2), value: undefined }, put(3, 'new')];
    failNextWriteButKeepItOnDisk(failed);
    await expect(store.write(failed)).rejects.toThrow(StoreWriteError);
    const recovery = store.write([]);
    do {
      expect((await contents(store)).flat()).toEqual([1, 'old', 2, 'kept']);
    } while (store.failure);
    await recovery;
    expect((await contents(store)).flat()).toEqual([1, 'old', 2, 'kept']);
  });

  it('tries again after a reopen that fails', async () => {
    jest.spyOn(Database.prototype, 'write').mockRejectedValueOnce(new Error('no space'));
    jest.spyOn(Database, 'open').mockRejectedValueOnce(new Error('still no space'));
    await expect(store.write([put(1, 'a')])).rejects.toThrow('no space');
    await expect(store.write([put(2, 'b')])).rejects.toThrow('still no space');
    await store.write([put(3, 'c')]);
    expect(await contents(store)).toEqual([[3, 'c']]);
  });

  const withPrlimit = spawnSync('prlimit', ['--version']).status === 0 ? it : it.skip;

  withPrlimit('reads under a file-size limit, resumes unaided, and loses nothing acknowledged', async () => {
    await store.close();
    const child = fork(join(__dirname, 'testing/limited-writer.ts'), [folder], {
      execArgv: ['--import', 'tsx'],
    });
    const exited = once(child, 'exit');
    const ask = async (request: Request) => {
      child.send(request);
      return (await once(child, 'message'))[0];
    };
    const limitFiles = (size: string) => execFileSync('prlimit', [`--pid=${child.pid}`, `--fsize=${size}:`]);
    let rows = 0;
    const writeNext = () => ask({ type: 'write', row: rows, bytes: 3000 });
    try {
      expect(await ask({ type: 'rows' })).toBe(0);
      limitFiles('100000');
      while ((await writeNext()) === 'written') rows++;
      expect(rows).toBe(33);
      expect(await writeNext()).toBe('StoreWriteError');
      expect(await ask({ type: 'rows' })).toBe(rows);
      await ask({ type: 'takeSnapshot' });
      expect(await ask({ type: 'readSnapshot' })).toBe(3000);

      limitFiles('unlimited');
      while (await ask({ type: 'failing' })) expect(await ask({ type: 'rows' })).toBe(rows);
      expect(await ask({ type: 'readSnapshot' })).toBe('SnapshotLostError');
      for (; rows < 100; rows++) expect(await writeNext()).toBe('written');
    } finally {
      child.kill('SIGKILL');
      await exited;
    }
    store = await Store.open(folder, { format });
    expect(await contents(store)).toHaveLength(100);
  });
});
