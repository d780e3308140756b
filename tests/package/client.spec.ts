import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { ROOT, startServe, temporaryFolder } from '../testing';
import { projectWith, run, TIMEOUT_MS } from './installing';
import { expectProgramsToWork } from './programs';

jest.setTimeout(TIMEOUT_MS);

let project: string;
let url: string;
beforeAll(async () => {
  const folder = temporaryFolder();
  // The suite has built it, and another build would replace files that other tests are reading.
  const packed = await run(
    join(ROOT, 'libs/client'),
    'npm',
    'pack',
    '--ignore-scripts',
    '--pack-destination',
    folder,
  );
  project = await projectWith(join(folder, packed.trim()));
  url = `grpc://${(await startServe()).grpcAddress}`;
});

it('installs alone, without native code or LangChain', () => {
  const files = readdirSync(join(project, 'node_modules'), { recursive: true, encoding: 'utf8' });
  expect(files.filter((file) => /\.(node|gyp)$|^@langchain|^@nearcast\/client\/src/.test(file))).toEqual([]);
  expect(existsSync(join(project, 'node_modules/@nearcast/client/README.md'))).toBe(true);
});

it('type-checks and works from ESM and CommonJS', () =>
  expectProgramsToWork(project, '@nearcast/client', `sdk.connect('${url}')`));

it.each([[[]], [['workerd', 'node']]])(
  'gives a browser bundler with the conditions %j one file',
  (conditions) => {
    const { metafile } = buildSync({
      absWorkingDir: project,
      stdin: { contents: "export * from '@nearcast/client';", resolveDir: project },
      bundle: true,
      platform: 'browser',
      conditions,
      metafile: true,
      write: false,
    });
    expect(Object.keys(metafile.inputs)).toEqual(['node_modules/@nearcast/client/dist/web.mjs', '<stdin>']);
  },
);

it('has a vector store of the LangChain that each kind of module loads, and errors that both know', async () => {
  mkdirSync(join(project, 'node_modules/@langchain'));
  symlinkSync(join(ROOT, 'node_modules/@langchain/core'), join(project, 'node_modules/@langchain/core'));
  const program = `
    import { createRequire } from 'node:module';
    const errors = [], classes = [];
    for (const load of [(name) => import(name), createRequire(import.meta.url)]) {
      const { connect, NotFoundError } = await load('@nearcast/client');
      const { NearcastVectorStore } = await load('@nearcast/client/langchain');
      const { VectorStore } = await load('@langchain/core/vectorstores');
      const client = connect('${url}');
      const store = new NearcastVectorStore({}, { client, collection: 'absent' });
      console.log(store instanceof VectorStore, await store.getByIds(['a']));
      errors.push(await client.collections.get('absent').catch((error) => error));
      classes.push(NotFoundError);
    }
    console.log(classes[0] === classes[1], errors[0] instanceof classes[1], errors[1] instanceof classes[0]);`;
  writeFileSync(join(project, 'both.mjs'), program);
  expect(await run(project, process.execPath, 'both.mjs')).toBe('true []\ntrue []\nfalse true true\n');
});
