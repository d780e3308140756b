import { spawnSync } from 'node:child_process';
import path from 'node:path';

export const ROOT = path.resolve(import.meta.dirname, '..');

/** @param {string} message @returns {never} */
export function fail(message) {
  console.error(`error: ${message}`);
  process.exit(1);
}

/**
 * Runs a command, and ends this process if it fails. Its output goes to standard error, because
 * standard output belongs to whatever the user asked for: a server's ready line, or the name of a tarball.
 * @param {string} command @param {string[]} args @param {NodeJS.ProcessEnv} [env] @param {string} [cwd]
 */
export function run(command, args, env = {}, cwd = ROOT) {
  const { status, error } = spawnSync(command, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', process.stderr, process.stderr],
  });
  if (error) fail(`cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

/** @param {string} target */
export function runTarget(target) {
  run(path.join(ROOT, 'node_modules', '.bin', 'nx'), ['run', target]);
}
