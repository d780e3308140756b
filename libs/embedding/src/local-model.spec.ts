import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Call, Status } from '@nearcast/platform';
import { Embedder } from './embedder';
import type { EmbedderOptions } from './options';

/** Stands in for the package, to fail on demand. A vector is the text's length and the process's id. */
const PACKAGE = `
  exports.env = {};
  exports.pipeline = async (task, model) => {
    if (model === 'absent') throw new Error('404');
    if (process.env.NEARCAST_ADMIN_KEY) throw new Error('it has the secrets of the server');
    return async (texts) => {
      if (texts.includes('crash')) process.kill(process.pid, 'SIGKILL');
      if (texts.includes('throw')) throw new Error('bad tensor');
      while (texts.includes('spin'));
      return { data: new Float32Array(texts.flatMap((text) => [text.length, process.pid])) };
    };
  };`;

const folder = mkdtempSync(join(tmpdir(), 'nearcast-model-'));
const opened: Embedder[] = [];

function open(options: Partial<EmbedderOptions> = {}, transformersFolder = folder) {
  const embedder = new Embedder(
    { name: 'local', model: 'm', ...options },
    { transformersFolder, modelFolder: folder },
  );
  opened.push(embedder);
  return (...texts: string[]) => embedder.embed(texts, 'document', new Call());
}

const failure = (code: Status, words: string) => ({ code, message: expect.stringContaining(words) });

beforeAll(() => {
  const home = join(folder, 'node_modules', '@huggingface', 'transformers');
  mkdirSync(home, { recursive: true });
  writeFileSync(join(home, 'index.js'), PACKAGE);
  process.env.NEARCAST_ADMIN_KEY = 'secret';
});
afterEach(() => opened.splice(0).forEach((embedder) => embedder.close()));
afterAll(() => {
  delete process.env.NEARCAST_ADMIN_KEY;
  rmSync(folder, { recursive: true });
});

it('embeds the batches of all calls in one other process, which outlives an error', async () => {
  const embed = open({ batchSize: 2 });
  const vectors = (await Promise.all([embed('aaa', 'a', 'aa'), embed('aaaa')])).flat();
  await expect(embed('throw')).rejects.toMatchObject(failure(Status.INTERNAL, 'bad tensor'));
  const pid = (await embed('a'))[0]![1]!;
  expect(vectors.map((vector) => [...vector])).toEqual([3, 1, 2, 4].map((length) => [length, pid]));
  expect(pid).not.toBe(process.pid);
});

it('reports a text that kills the process twice, and then goes on', async () => {
  const embed = open();
  await expect(embed('crash')).rejects.toMatchObject(failure(Status.UNAVAILABLE, 'ended with SIGKILL'));
  expect(opened[0]!.retries).toBe(1);
  expect(await embed('a')).toHaveLength(1);
});

it('kills a process that is stuck', async () => {
  await expect(open({ timeoutMs: 100 })('spin')).rejects.toMatchObject(
    failure(Status.UNAVAILABLE, 'no answer in 100 ms'),
  );
});

it('names the model that does not load, and its folder', async () => {
  await expect(open({ model: 'absent' })('a')).rejects.toMatchObject(
    failure(Status.UNAVAILABLE, `cannot load absent from ${folder}`),
  );
});

it('starts no process once it is closed', async () => {
  const embed = open();
  const pending = embed('a');
  opened[0]!.close();
  await expect(pending).rejects.toMatchObject({ code: Status.UNAVAILABLE });
  await expect(embed('a')).rejects.toMatchObject(failure(Status.UNAVAILABLE, 'is shutting down'));
});

it('gives the command that installs the package, quoted for a shell', async () => {
  await expect(open({}, "/absent/bob's models")('a')).rejects.toMatchObject(
    failure(
      Status.FAILED_PRECONDITION,
      String.raw`--prefix '/absent/bob'\''s models' @huggingface/transformers@`,
    ),
  );
});
