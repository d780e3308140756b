import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { MockEndpoint } from '@nearcast/embedding/testing';
import { finished, launch, releaseLater, startServe, temporaryFolder, TestProcess } from './testing';
import { closedLater, failureOf, nearcast, PACKAGE_ENTRY } from './testing/built-package';

it('takes turns with `nearcast serve` on one folder, and refuses a second opener', async () => {
  const folder = temporaryFolder();
  const link = join(temporaryFolder(), 'link');
  symlinkSync(folder, link);
  const db = closedLater(await nearcast.open(folder));
  await db.collections.create({ name: 'docs', dimension: 1 });
  await db.collection('docs').upsert([{ id: 'embedded', vector: [1] }]);

  for (const path of [folder, link])
    await expect(nearcast.open(path)).rejects.toThrow(/already open in this process/);
  expect(
    await finished(launch(['serve', `--data=${folder}`, '--grpc-port=0', '--http-port=0'])),
  ).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('is in use by another process'),
  });
  await db.close();

  const server = await startServe({ data: folder });
  expect(await failureOf(nearcast.open(folder))).toMatchObject({
    name: 'FailedPreconditionError',
    message: expect.stringContaining('is in use by another process'),
  });
  const remote = closedLater(nearcast.connect(`grpc://${server.grpcAddress}`));
  await remote.collection('docs').upsert([{ id: 'served', vector: [1] }]);
  await server.stop();

  const { hits } = await closedLater(await nearcast.open(link))
    .collection('docs')
    .search({ vector: [1] });
  expect(hits.map(({ id }) => id)).toEqual(['embedded', 'served']);
});

it("takes the server's settings, and admits calls as it does", async () => {
  const endpoint = await MockEndpoint.start();
  releaseLater({ release: () => endpoint.close() });
  const embedders = { words: { url: endpoint.url, model: 'words', batchSize: 1 } };
  const options = { embedders, defaultEmbedder: 'words', tenantRateLimit: 1, retries: 0 };
  const memory = closedLater(await nearcast.open(temporaryFolder(), options)).memory('chat', 'alice');
  expect(await memory.remember('Prefers tea')).toMatchObject({ semantic: true });
  expect(await failureOf(Promise.all(Array.from({ length: 200 }, () => memory.recall('tea'))))).toMatchObject(
    {
      code: 'RESOURCE_EXHAUSTED',
      retryDelayMs: expect.any(Number),
    },
  );
});

it('names a wrong option or folder', async () => {
  const folder = temporaryFolder();
  await expect(nearcast.open(folder, { memoryBudget: 'much' })).rejects.toThrow(
    /^memoryBudget: expected a size/,
  );
  await expect(nearcast.open(folder, { grpcPort: 0 })).rejects.toThrow(/no option "grpcPort".*memoryBudget/);
  await expect(nearcast.open('')).rejects.toThrow(/the path of a folder/);
  mkdirSync(join(folder, 'coordinator-0'));
  await expect(nearcast.open(folder)).rejects.toThrow(/holds the data of `nearcast cluster`/);
});

it('leaves its host as it was, also when memory is tight, and lets it end', async () => {
  const program = `
    import { readdirSync, readlinkSync } from 'node:fs';
    import { getPriority } from 'node:os';
    import v8 from 'node:v8';
    import { open } from ${JSON.stringify(pathToFileURL(PACKAGE_ENTRY))};
    const isLinux = process.platform === 'linux';
    const threads = isLinux ? readdirSync('/proc/self/task').map(Number) : [0];
    const isSocket = (fd) => { try { return readlinkSync('/proc/self/fd/' + fd).startsWith('socket'); } catch {} };
    const flagsSet = [];
    v8.setFlagsFromString = (flag) => flagsSet.push(flag);
    void [process.stdout, process.stderr];
    const state = () => JSON.stringify({
      listeners: process.eventNames().map((name) => [String(name), process.listenerCount(name)]),
      priorities: threads.map((thread) => getPriority(thread)),
      sockets: isLinux && readdirSync('/proc/self/fd').filter(isSocket),
      env: Object.keys(process.env).length,
      flagsSet,
    });
    const before = state();
    const db = await open('data', { memoryLimit: '16MiB' });
    process.chdir('/');
    await db.collections.create({ name: 'docs', dimension: 1 });
    const write = () => db.call('PointService.Upsert', { collection: 'docs', points: [{ id: 'a', vector: [1] }] }, { timeoutMs: 400 });
    // Writes are held back once the memory is seen to be over the limit.
    while (await write().catch(() => false));
    const during = state();
    await db.close();
    console.log(before + '\\n' + during);`;
  const host = new TestProcess(process.execPath, ['--input-type=module', '-e', program], {
    cwd: temporaryFolder(),
    env: { NEARCAST_SHARDS: 'meant for a server' },
  });
  const { code, stdout } = await finished(host);
  const [before, ...rest] = stdout.trim().split('\n');
  expect({ code, rest }).toEqual({ code: 0, rest: [before] });
});
