import { readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** A file may go while the others are read. */
function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

/** The files of a folder, and on Linux those of the folder that have no name but that the process holds open. */
function filesOf(folder: string, pid: number): string[] {
  const named = readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name));
  const handles = unlessGone(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
  const nameless = handles
    .map((handle) => `/proc/${pid}/fd/${handle}`)
    .filter((handle) => {
      const target = unlessGone(() => readlinkSync(handle)) ?? '';
      return target.startsWith(folder) && target.endsWith('(deleted)');
    });
  return [...named, ...nameless].filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile());
}

/** Lines such as `payload in state/000012.ldb`, one for each needle in each file of a server's folder. */
export function tracesOf(needles: Record<string, string | Buffer>, folder: string, pid: number): string[] {
  return filesOf(folder, pid).flatMap((file) => {
    const bytes = unlessGone(() => readFileSync(file));
    const found = Object.keys(needles).filter((name) => bytes?.includes(needles[name]!));
    return found.map((name) => `${name} in ${file.replace(`${folder}/`, '')}`);
  });
}

/** A point whose every part can be looked for in files. `word` is lower case letters that stem to themselves. */
export function tracedPoint(word: string, dimension: number) {
  const vector = Array.from({ length: dimension }, (_, at) => word.charCodeAt(at % word.length) + at / 64);
  // LevelDB leaves out what a key shares with the one before, so the id is known by its end.
  const point = {
    id: `id-${word}-of`,
    vector,
    payload: { text: `about ${word}zq`, tag: `${word}-tag` },
    sparse: { [`${word}-sparse`]: { indices: [7], values: [1] } },
  };
  const needles = {
    [`id of ${word}`]: `${word.slice(2)}-of`,
    [`text of ${word}`]: `${word}zq`,
    [`tag of ${word}`]: `${word}-tag`,
    [`sparse vector of ${word}`]: `${word}-sparse`,
    [`dense vector of ${word}`]: Buffer.from(Float32Array.from(vector).buffer),
  };
  return { point, needles };
}
