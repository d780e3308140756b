// Installs the dependencies unless they are in place, then runs the Nx target that it is given.
// It runs on a fresh clone, so it uses nothing but Node.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import path from 'node:path';

const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
if (major < 20 || (major === 20 && minor < 19)) {
  console.error(`error: Nearcast needs Node 20.19 or later, and this is ${process.version}.`);
  process.exit(1);
}
const { fail, ROOT, run, runTarget } = await import('./run.mjs');

/** @param {string} file @returns {Record<string, { version?: string, optional?: boolean }>} */
function packagesOf(file) {
  return JSON.parse(readFileSync(path.join(ROOT, file), 'utf8')).packages;
}

/** npm records what it installed once it has finished. Versions are compared, as file times say little in git. */
function isInstalled() {
  const record = path.join('node_modules', '.package-lock.json');
  if (!existsSync(path.join(ROOT, record))) return false;
  const installed = packagesOf(record);
  return Object.entries(packagesOf('package-lock.json')).every(
    ([name, { version, optional }]) =>
      name === '' || (installed[name] ? installed[name].version === version : optional),
  );
}

/** Without these, npm fails deep inside a dependency's build, under pages of output. */
function checkBuildTools() {
  const { CXX = 'c++', MAKE = 'make', PYTHON = 'python3' } = process.env;
  const missing = Object.entries({ 'a C++ compiler': CXX, make: MAKE, 'Python 3': PYTHON })
    .filter(([, command]) => spawnSync(`${command} --version`, { shell: true }).status !== 0)
    .map(([tool]) => tool);
  if (missing.length === 0) return;
  const remedy =
    process.platform === 'darwin'
      ? '`xcode-select --install`'
      : "your system's packages (on Debian or Ubuntu, `sudo apt-get install g++ make python3`)";
  fail(`building Nearcast needs ${missing.join(' and ')}. Install with ${remedy}, then run this again.`);
}

/** node-gyp downloads Node's headers unless it is shown the installed ones. */
function headerSettings() {
  const prefix = path.dirname(path.dirname(realpathSync(process.execPath)));
  const usable = !process.env.npm_config_nodedir && existsSync(path.join(prefix, 'include/node/node_api.h'));
  return usable ? { npm_config_nodedir: prefix } : {};
}

if (!isInstalled()) {
  checkBuildTools();
  console.error('Installing dependencies and compiling the native addons. This takes a few minutes, once.');
  const command = existsSync(path.join(ROOT, 'node_modules')) ? ['install', '--no-save'] : ['ci'];
  run('npm', [...command, '--include=dev', '--no-audit', '--no-fund'], headerSettings());
}
const [target] = process.argv.slice(2);
// For steps that run side by side: Nx would replace the generated code and dist/ under each other's feet.
if (target && !process.env.NEARCAST_SKIP_BUILD) runTarget(target);
