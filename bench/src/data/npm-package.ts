import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';

/** Installs a package that is too large to be a dependency, without running its scripts. False if npm fails. */
export function installPackage(folder: string, name: string, version: string, size: string): boolean {
  console.error(`Installing ${name} (${size}) into ${folder}`);
  mkdirSync(folder, { recursive: true });
  const flags = ['--prefix', folder, '--ignore-scripts', '--no-audit', '--no-fund'];
  return (
    spawnSync('npm', ['install', ...flags, `${name}@${version}`], { stdio: ['ignore', 2, 2] }).status === 0
  );
}
