// Copies what a server needs at run time from a built checkout into the folder that it is given.
import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';

const ADDONS = 'libs/engine/native/build/Release';
/** Types and source maps are half of the packages' files. */
const NEVER_LOADED = /\.(d\.[cm]?ts|map)$|\/dist-types$/;

const root = path.resolve(import.meta.dirname, '..');
const [target] = process.argv.slice(2);
if (!target) throw new Error('usage: node deploy/assemble.mjs FOLDER');

/** @type {Record<string, { dev?: boolean }>} */
const locked = JSON.parse(readFileSync(path.join(root, 'package-lock.json'), 'utf8')).packages;
// A nested package comes with its parent, and an optional one may be for another platform.
const packages = Object.entries(locked)
  .filter(([name, { dev }]) => !dev && name.lastIndexOf('node_modules/') === 0)
  .map(([name]) => name)
  .filter((name) => existsSync(path.join(root, name)));
const addons = readdirSync(path.join(root, ADDONS))
  .filter((name) => name.endsWith('.node'))
  .map((name) => path.join(ADDONS, name));
const own = [
  'LICENSE',
  'package.json',
  'bin',
  'dist',
  'apps/dashboard/dist',
  'deploy/warm-code-cache.mjs',
  'libs/proto/proto/muopdb',
  'libs/proto/proto/nearcast/v1',
];

for (const name of [...own, ...addons])
  cpSync(path.join(root, name), path.join(target, name), { recursive: true });
for (const name of packages) {
  cpSync(path.join(root, name), path.join(target, name), {
    recursive: true,
    verbatimSymlinks: true,
    filter: (file) => !NEVER_LOADED.test(file),
  });
}
