/** For the tests of each way to get Nearcast, from nothing. They fetch the dependencies and compile the addons. */
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { finished, rest, ROOT, signalLater, temporaryFolder, TestProcess } from '../testing';

export const TIMEOUT_MS = 20 * 60_000;
export const SERVE_FLAGS = ['--grpc-port=0', '--http-port=0', '--log-format=json'];

const nodePrefix = dirname(dirname(realpathSync(process.execPath)));
export const env = {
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

export async function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  const { code, stdout } = await finished(
    new TestProcess(command, args, { cwd, env: { ...env, ...offlineHeaders } }),
  );
  expect({ args, code }).toEqual({ args, code: 0 });
  return stdout;
}

/** A repository of the files as they are now, committed or not, without anything that git ignores. */
export async function freshRepository(): Promise<string> {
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
export async function expectToServe(launcher: TestProcess): Promise<number> {
  const { http, pid } = await launcher.ready(TIMEOUT_MS);
  signalLater(pid, 'SIGKILL');
  await rest(http, 'POST', '/v1/collections', { name: 'docs', dimension: 2, metric: 'cosine' });
  await rest(http, 'POST', '/v1/collections/docs/points/upsert', { points: [{ id: 'a', vector: [1, 2] }] });
  const { body } = await rest(http, 'POST', '/v1/collections/docs/points/search', { vector: [1, 2] });
  expect(body).toMatchObject({ hits: [{ id: 'a' }] });
  const page = await rest(http, 'GET', '/dashboard');
  const script = /src="([^"]+)"/.exec(page.text)![1]!;
  expect((await rest(http, 'GET', script)).headers.get('content-type')).toMatch(/javascript/);
  return pid;
}

export async function projectWith(source: string): Promise<string> {
  const cwd = temporaryFolder();
  // Without it npm would look for a project in the folders above.
  writeFileSync(join(cwd, 'package.json'), '{}');
  await run(cwd, 'npm', 'install', source);
  return cwd;
}

/** Resolves with the folder of the project that it was installed in. */
export async function expectToInstall(source: string): Promise<string> {
  const cwd = await projectWith(source);
  const launcher = new TestProcess('npx', ['--no', 'nearcast', 'serve', ...SERVE_FLAGS], { cwd, env });
  process.kill(await expectToServe(launcher), 'SIGTERM');
  expect(await launcher.exited).toMatchObject({ code: 0 });
  return cwd;
}
