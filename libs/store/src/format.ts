import { existsSync } from 'node:fs';
import { open, readFile, rename, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { StoreOpenError } from './errors';

export interface Format {
  name: string;
  version: number;
}

/** A file and not a key, because opening LevelDB rewrites files and a refused folder must stay untouched. */
const FORMAT_FILE = 'FORMAT';

/** Refuses a folder that this build must not open. Returns whether it already carries exactly `wanted`. */
export async function checkFormat(folder: string, wanted: Format): Promise<boolean> {
  const path = join(folder, FORMAT_FILE);
  if (!existsSync(path)) {
    if (!existsSync(join(folder, 'CURRENT'))) return false;
    throw new StoreOpenError(`${folder} holds a database without a ${FORMAT_FILE} file; use another folder`);
  }
  const [, name, digits] = /^(.+) (\d+)\n$/.exec(await readFile(path, 'utf8')) ?? [];
  if (name === undefined) throw new StoreOpenError(`${path} is damaged: it must hold a name and a version`);
  if (name !== wanted.name) {
    throw new StoreOpenError(`${folder} holds "${name}" data, not "${wanted.name}"; use another folder`);
  }
  const version = Number(digits);
  if (version > wanted.version) {
    throw new StoreOpenError(
      `${folder} holds version ${version} of "${name}", but this build reads up to version ${wanted.version}; run a newer build`,
    );
  }
  return version === wanted.version;
}

export async function writeFormat(folder: string, format: Format): Promise<void> {
  const path = join(folder, FORMAT_FILE);
  await writeFile(`${path}.new`, `${format.name} ${format.version}\n`, { flush: true });
  await rename(`${path}.new`, path);
  await syncFolder(folder);
  await syncFolder(dirname(folder));
}

async function syncFolder(folder: string): Promise<void> {
  const handle = await open(folder, 'r');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}
