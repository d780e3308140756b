import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { finished, isRunning, temporaryFolder, TestProcess } from '../testing';
import {
  env,
  expectToInstall,
  expectToServe,
  freshRepository,
  run,
  SERVE_FLAGS,
  TIMEOUT_MS,
} from './installing';
import { expectProgramsToWork } from './programs';

jest.setTimeout(TIMEOUT_MS);

let clone: string;
beforeAll(async () => {
  clone = await freshRepository();
});

it('says what to install when a fresh clone finds no compiler', async () => {
  const cwd = await freshRepository();
  const result = await finished(
    new TestProcess('npm', ['start'], { cwd, env: { ...env, CXX: 'absent-compiler' } }),
  );
  expect(result).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/needs a C\+\+ compiler\. Install with/),
  });
});

it('serves from a fresh clone with `npm start`, stops on a signal to npm, and leaves `npx nearcast`', async () => {
  const npm = new TestProcess('npm', ['start', '--', ...SERVE_FLAGS], { cwd: clone, env });
  const pid = await expectToServe(npm);
  expect(await npm.stop()).toMatchObject({ code: 0 });
  expect(isRunning(pid)).toBe(false);
  expect(await run(clone, 'npx', 'nearcast', '--version')).toMatch(/^\d+\.\d+\.\d+\n$/);
  expect(await run(clone, 'git', 'status', '--porcelain')).toBe('');
});

it('serves and opens a folder from the tarball of `npm pack`, which holds no binary and no test', async () => {
  const folder = temporaryFolder();
  const [{ filename, files }] = JSON.parse(
    await run(clone, 'npm', 'pack', '--json', '--pack-destination', folder),
  );
  expect(files.filter(({ path }: any) => /\.(node|o|spec\.ts)$/.test(path))).toEqual([]);
  expect(files.map(({ path }: any) => path)).toContain('dist/LICENSES.txt');
  const project = await expectToInstall(join(folder, filename));
  await expectProgramsToWork(project, 'nearcast', "await sdk.open('data', { memoryBudget: '64MiB' })");
});

it('builds the client when it is packed', async () => {
  const folder = temporaryFolder();
  rmSync(join(clone, 'libs/client/dist'), { recursive: true, force: true });
  await run(clone, 'npm', 'pack', './libs/client', '--pack-destination', folder);
  expect(await run(folder, 'tar', '-tf', readdirSync(folder)[0]!)).toContain('package/dist/node.mjs');
});
