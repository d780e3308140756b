/** The package that runs local models is too large to be a dependency, so it is looked for at run time. */
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import path from 'node:path';
import { Status } from '@nearcast/platform';
import { failure } from './backend';

export const TRANSFORMERS = { name: '@huggingface/transformers', version: '4.3.2', size: 'over 400 MB' };

export function cacheFolder(name: 'models' | 'transformers'): string {
  const { XDG_CACHE_HOME: cache = '' } = process.env;
  return path.join(cache === '' ? path.join(homedir(), '.cache') : cache, 'nearcast', name);
}

/** The package's entry file. Without a folder: beside Nearcast, or else in the user's cache. */
export function findTransformers(embedder: string, folder: string | undefined): string {
  const { name, version, size } = TRANSFORMERS;
  const home = path.resolve(folder ?? cacheFolder('transformers'));
  for (const place of folder === undefined ? [__dirname, home] : [home]) {
    try {
      return createRequire(path.join(place, 'package.json')).resolve(name);
    } catch {
      continue;
    }
  }
  const prefix = /^[\w./-]+$/.test(home) ? home : `'${home.replaceAll("'", String.raw`'\''`)}'`;
  throw failure(
    embedder,
    Status.FAILED_PRECONDITION,
    `needs the package ${name} (${size}), which is not installed. On the server, run: ` +
      `npm install --ignore-scripts --prefix ${prefix} ${name}@${version}`,
  );
}
