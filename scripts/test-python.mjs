// Lints, type-checks and tests the Python client. Arguments go to pytest, which then runs alone.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import path from 'node:path';
import { fail, ROOT, run } from './run.mjs';

const UV_VERSION = '0.14.0';
const PROJECT = path.join(ROOT, 'clients', 'python');
const CACHE = path.join(process.env.XDG_CACHE_HOME ?? path.join(homedir(), '.cache'), 'nearcast', 'python');
const UV = path.join(CACHE, `uv-${UV_VERSION}`, 'bin', 'uv');

function findPython() {
  const probe = 'import sys, venv; assert sys.version_info >= (3, 10); print(sys.executable)';
  try {
    return execFileSync('python3', ['-c', probe], { encoding: 'utf8', stdio: 'pipe' }).trim();
  } catch {
    return fail('the Python tests need python3, 3.10 or later, with venv.');
  }
}

/** An environment's name is a digest of what it holds. @param {string} name @returns {string} its python */
function environment(name) {
  const requirements = path.join(PROJECT, 'requirements', `${name}.txt`);
  const digest = createHash('sha256').update(python).update(readFileSync(requirements)).digest('hex');
  const folder = path.join(CACHE, `${name}-${digest.slice(0, 12)}`);
  run(UV, ['venv', '--quiet', '--no-project', '--allow-existing', '--python', python, folder]);
  run(UV, ['pip', 'install', '--quiet', '--python', folder, '-r', requirements]);
  return path.join(folder, 'bin', 'python');
}

/** @param {string} interpreter @param {string[]} args @param {NodeJS.ProcessEnv} [env] */
function runModule(interpreter, args, env) {
  console.error(`--- ${args.join(' ')}`);
  run(interpreter, ['-m', ...args], env, PROJECT);
}

/** Built by way of a source distribution, and tested where the checkout's code cannot be imported. */
function testWheel() {
  const oldest = environment('oldest');
  const output = path.join(PROJECT, 'dist');
  rmSync(output, { recursive: true, force: true });
  run(UV, ['build', '--quiet', '--offline', '--no-build-isolation', '--python', tools, PROJECT]);
  const wheels = readdirSync(output).filter((file) => file.endsWith('.whl'));
  const install = ['pip', 'install', '--quiet', '--offline', '--reinstall-package', 'nearcast'];
  run(UV, [...install, '--python', oldest, ...wheels.map((file) => path.join(output, file))]);
  runModule(oldest, ['pytest', '-q', 'tests/client'], { PYTHONPATH: '' });
}

const python = findPython();
if (!existsSync(UV)) {
  const folder = path.dirname(path.dirname(UV));
  run(python, ['-m', 'venv', '--clear', folder]);
  run(path.join(folder, 'bin', 'pip'), ['install', '--quiet', `uv==${UV_VERSION}`]);
}
const tools = environment('tools');
const pytestArgs = process.argv.slice(2);
const everything = pytestArgs.length === 0;

runModule(tools, ['codegen']);
if (everything) {
  const sources = ['--config', 'pyproject.toml', '.', '../../examples', '../../bench/peers'];
  runModule(tools, ['ruff', 'check', ...sources]);
  runModule(tools, ['ruff', 'format', '--check', ...sources]);
  runModule(tools, ['mypy', '--cache-dir', path.join(CACHE, 'mypy')]);
  run(
    tools,
    ['-m', 'mypy', '--cache-dir', path.join(CACHE, 'mypy-peers')],
    {},
    path.join(ROOT, 'bench', 'peers'),
  );
}
// A framework that tries to download a tokenizer or to send a trace fails its test.
runModule(tools, ['pytest', '-q', '--allow-hosts=127.0.0.1', ...pytestArgs], {
  PYTHONPATH: path.join(PROJECT, 'src'),
});
if (everything) testWheel();
