/** Each way to get Nearcast, from nothing. These fetch the dependencies and compile the addons, so they are slow. */
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { finished, isRunning, rest, ROOT, signalLater, temporaryFolder, TestProcess } from '../testing';

const TIMEOUT_MS = 20 * 60_000;
const SERVE_FLAGS = ['--grpc-port=0', '--http-port=0', '--log-format=json'];

const nodePrefix = dirname(dirname(realpathSync(process.execPath)));
const env = {
  npm_config_audit: 'false',
  npm_config_prefer_offline: 'true',
  // The checkout's own tools must not stand in for any that an install lacks.
  PATH: process.env
    .PATH!.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
};
/** A dependency compiles before any script of ours runs, so a machine without a network must set this itself. */
const offlineHeaders = existsSync(join(nodePrefix, 'include/node')) ? { npm_config_nodedir: nodePrefix } : {};

async function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  const { code, stdout } = await finished(
    new TestProcess(command, args, { cwd, env: { ...env, ...offlineHeaders } }),
  );
  expect({ args, code }).toEqual({ args, code: 0 });
  return stdout;
}

/** A repository of the files as they are now, committed or not, without anything that git ignores. */
async function freshRepository(): Promise<string> {
  const folder = temporaryFolder();
  const listing = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
  });
  for (const file of listing.toString().split('\0')) {
    if (file !== '' && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(folder, file));
  }
  await run(folder, 'git', 'init', '--quiet');
  await run(folder, 'git', 'add', '.');
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@localhost', '-c', 'commit.gpgsign=false'];
  await run(folder, 'git', ...author, 'commit', '--quiet', '--no-verify', '--message', 'Snapshot');
  return folder;
}

/** Resolves with the server's own process id, once it has stored and found a point. */
async function expectToServe(launcher: TestProcess): Promise<number> {
  const { http, pid } = await launcher.ready(TIMEOUT_MS);
  signalLater(pid, 'SIGKILL');
  await rest(http, 'POST', '/v1/collections', { name: 'docs', dimension: 2, metric: 'cosine' });
  await rest(http, 'POST', '/v1/collections/docs/points/upsert', { points: [{ id: 'a', vector: [1, 2] }] });
  const { body } = await rest(http, 'POST', '/v1/collections/docs/points/search', { vector: [1, 2] });
  expect(body).toMatchObject({ hits: [{ id: 'a' }] });
  return pid;
}

async function expectToInstall(source: string): Promise<void> {
  const cwd = temporaryFolder();
  // Without it npm would look for a project in the folders above.
  writeFileSync(join(cwd, 'package.json'), '{}');
  await run(cwd, 'npm', 'install', source);
  const launcher = new TestProcess('npx', ['--no', 'nearcast', 'serve', ...SERVE_FLAGS], { cwd, env });
  process.kill(await expectToServe(launcher), 'SIGTERM');
  expect(await launcher.exited).toMatchObject({ code: 0 });
}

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

it('serves from the tarball of `npm pack`, which holds no binary and no test', async () => {
  const folder = temporaryFolder();
  const [{ filename, files }] = JSON.parse(
    await run(clone, 'npm', 'pack', '--json', '--pack-destination', folder),
  );
  expect(files.filter(({ path }: any) => /\.(node|o|spec\.ts)$/.test(path))).toEqual([]);
  await expectToInstall(join(folder, filename));
});

it('serves after `npm install git+file://...`', () => expectToInstall(`git+file://${clone}`));
