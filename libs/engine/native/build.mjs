// Builds the addons of binding.gyp, unless they are up to date. Run it from any folder.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const require = createRequire(import.meta.url);
const folder = path.dirname(fileURLToPath(import.meta.url));
const output = path.join(folder, 'build');
const lockFile = path.join(output, 'lock');
/** Of the packages whose headers are compiled in. */
const MANIFESTS = ['hnswlib-node', 'node-addon-api'].map((name) => require.resolve(`${name}/package.json`));

/** @param {string} file */
function readIfPresent(file) {
  try {
    return fs.readFileSync(file, 'utf8');
  } catch {
    return undefined;
  }
}

/** @param {(string | Buffer)[]} parts */
function digest(parts) {
  return parts.reduce((hash, part) => hash.update(part).update('\0'), createHash('sha256')).digest('hex');
}

function sources() {
  return fs
    .readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => /\.(cc|h)$/.test(name) && !name.startsWith(`build${path.sep}`))
    .sort();
}

/** What the makefiles depend on. binding.gyp finds the sources by listing their folders. */
function configuration() {
  const headers = MANIFESTS.flatMap((manifest) => [manifest, fs.readFileSync(manifest)]);
  const recipe = fs.readFileSync(path.join(folder, 'binding.gyp'));
  return digest([folder, process.version, process.platform, process.arch, recipe, ...headers, ...sources()]);
}

/** Everything that the addons depend on. That includes no path, so a built checkout can be moved into an image. */
function inputs() {
  return digest([
    process.version,
    process.platform,
    process.arch,
    fs.readFileSync(path.join(folder, 'binding.gyp')),
    ...MANIFESTS.map((manifest) => fs.readFileSync(manifest)),
    ...sources().flatMap((name) => [name, fs.readFileSync(path.join(folder, name))]),
  ]);
}

function builtAddons() {
  const release = path.join(output, 'Release');
  return fs.existsSync(release) ? fs.readdirSync(release).filter((name) => name.endsWith('.node')) : [];
}

/** @param {string} inputsDigest */
function stamp(inputsDigest) {
  return [inputsDigest, ...builtAddons().sort()].join('\n');
}

function isUpToDate() {
  return readIfPresent(path.join(output, 'built')) === stamp(inputs());
}

/** @param {number} pid */
function isRunning(pid) {
  try {
    process.kill(pid, 0);
    return true;
  } catch (error) {
    return /** @type {NodeJS.ErrnoException} */ (error).code === 'EPERM';
  }
}

/** Waits for any other build. A link is made with its content in one step, so a lock always names its holder. */
async function lock() {
  fs.mkdirSync(output, { recursive: true });
  for (;;) {
    try {
      fs.symlinkSync(String(process.pid), lockFile);
      return;
    } catch (error) {
      if (/** @type {NodeJS.ErrnoException} */ (error).code !== 'EEXIST') throw error;
    }
    try {
      const holder = Number(fs.readlinkSync(lockFile));
      if (holder === process.pid || !isRunning(holder)) fs.unlinkSync(lockFile);
    } catch (error) {
      if (/** @type {NodeJS.ErrnoException} */ (error).code !== 'ENOENT') throw error;
    }
    await sleep(100 + Math.random() * 200);
  }
}

function requireTools() {
  const { CXX, MAKE, PYTHON, npm_config_python: npmPython } = process.env;
  /** @type {[string, (string | undefined)[]][]} */
  const tools = [
    ['a C++ compiler', [CXX ?? (process.platform === 'linux' ? 'g++' : 'c++')]],
    ['make', [MAKE ?? 'make']],
    ['Python 3', [npmPython, PYTHON, 'python3', 'python']],
  ];
  /** @param {string | undefined} command */
  const runs = (command) => command && spawnSync(`${command} --version`, { shell: true }).status === 0;
  const missing = tools.filter(([, commands]) => !commands.some(runs)).map(([name]) => name);
  if (missing.length === 0) return;
  throw new Error(
    [
      `Nearcast compiles a small addon, and this machine lacks ${missing.join(' and ')}. Install with:`,
      '  Debian, Ubuntu:  sudo apt-get install g++ make python3',
      '  Fedora, RHEL:    sudo dnf install gcc-c++ make python3',
      '  Alpine:          apk add g++ make python3',
      '  macOS:           xcode-select --install',
      'Then run the same command again.',
    ].join('\n'),
  );
}

/** @param {string[]} args */
function nodeGyp(...args) {
  const env = { ...process.env };
  // Node's own headers save node-gyp a download, so the build works offline.
  const prefix = path.resolve(fs.realpathSync(process.execPath), '..', '..');
  if (fs.existsSync(path.join(prefix, 'include', 'node', 'node_api.h'))) env.npm_config_nodedir ??= prefix;
  const script = require.resolve('node-gyp/bin/node-gyp.js');
  const run = spawnSync(process.execPath, [script, ...args], {
    cwd: folder,
    env,
    encoding: 'utf8',
    maxBuffer: 1 << 26,
  });
  if (run.status !== 0) throw new Error(`${run.stdout}${run.stderr}\nnode-gyp ${args[0]} failed: see above.`);
}

function build() {
  requireTools();
  console.error('Compiling the native addons...');
  const [configured, built] = [configuration(), inputs()];
  if (readIfPresent(path.join(output, 'configured')) !== configured) {
    nodeGyp('configure');
    fs.writeFileSync(path.join(output, 'configured'), configured);
  }
  nodeGyp('build', '--jobs', 'max');
  fs.writeFileSync(path.join(output, 'built'), stamp(built));
}

try {
  if (!isUpToDate()) {
    await lock();
    try {
      if (!isUpToDate()) build();
    } finally {
      fs.rmSync(lockFile, { force: true });
    }
  }
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
