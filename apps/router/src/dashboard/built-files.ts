import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readdir, readFile } from 'node:fs/promises';
import { dirname, extname, join } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { Status, StatusError } from '@nearcast/platform';

const FOLDER = join('apps', 'dashboard', 'dist');
export const PAGE = 'index.html';

const TYPES = new Map([
  ['.css', 'text/css; charset=utf-8'],
  ['.html', 'text/html; charset=utf-8'],
  ['.js', 'text/javascript; charset=utf-8'],
  ['.svg', 'image/svg+xml'],
  ['.txt', 'text/plain; charset=utf-8'],
]);

export interface BuiltFile {
  type: string;
  /** Weak, because it stands for both encodings. */
  etag: string;
  plain: Buffer;
  gzipped: Buffer;
}

/** The folder is above the bundle in an installation, and above this file in a checkout. */
export function findBuild(): string {
  let root = __dirname;
  while (!existsSync(join(root, 'package.json')) && root !== dirname(root)) root = dirname(root);
  return join(root, FOLDER);
}

/** Every file of a build by its path. Requests are answered from this map, so none can name another file. */
export async function readBuild(folder: string): Promise<Map<string, BuiltFile>> {
  if (!existsSync(join(folder, PAGE)))
    throw new StatusError(Status.NOT_FOUND, 'the dashboard is not built; run `npm run build`');
  const files = new Map<string, BuiltFile>();
  for (const path of await readdir(folder, { recursive: true })) {
    const type = TYPES.get(extname(path));
    if (type === undefined) continue;
    const plain = await readFile(join(folder, path));
    const etag = `W/"${createHash('sha256').update(plain).digest('base64url').slice(0, 22)}"`;
    files.set(path, { type, etag, plain, gzipped: await promisify(gzip)(plain) });
  }
  return files;
}
