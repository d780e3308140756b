import { randomUUID } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { print, printable } from '../terminal/printable';

export const MOST_ENTRIES = 1000;
const MOST_BYTES = 2 ** 20;

export function historyPath(): string {
  const { XDG_STATE_HOME: state = '' } = process.env;
  return join(isAbsolute(state) ? state : join(homedir(), '.local', 'state'), 'nearcast', 'query-history');
}

/** What was entered at the prompt, a line each. Only its owner can read the file. */
export class History {
  /** The newest first. */
  entries: string[] = [];

  /** Without a path, it lasts for this run. */
  constructor(private path: string | undefined) {
    this.withFile((file) => (this.entries = read(file)));
  }

  add(text: string): void {
    const added = text.split('\n').reverse();
    this.entries = bounded([...added, ...this.entries]);
    // Read again, since another prompt may have added to it.
    this.withFile((file) => write(file, bounded([...added, ...read(file)])));
  }

  private withFile(work: (path: string) => void): void {
    if (this.path === undefined) return;
    try {
      work(this.path);
    } catch (error) {
      const { message, code = message } = error as NodeJS.ErrnoException;
      void print([`The history is not kept: cannot use ${this.path} (${code}).`], process.stderr);
      this.path = undefined;
    }
  }
}

/** A line that is recalled goes to the terminal as it is, so one with a control character is left out. */
function bounded(lines: string[]): string[] {
  const isShowable = (line: string): boolean =>
    line.trim() !== '' &&
    line.length <= MOST_BYTES / 8 &&
    line.split('\t').every((part) => printable(part) === part);
  let bytes = 0;
  return lines
    .filter((line, at) => line !== lines[at - 1] && isShowable(line))
    .slice(0, MOST_ENTRIES)
    .filter((line) => (bytes += Buffer.byteLength(line) + 1) <= MOST_BYTES);
}

function read(path: string): string[] {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found === undefined) return [];
  if (!found.isFile() || found.size > MOST_BYTES) throw new Error('it is not a file of up to 1 MiB');
  return bounded(readFileSync(path, 'utf8').split('\n').reverse());
}

function write(path: string, entries: string[]): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  const partial = `${path}.${randomUUID().slice(0, 8)}.partial`;
  const lines = entries.toReversed().map((entry) => `${entry}\n`);
  try {
    writeFileSync(partial, lines.join(''), { flag: 'wx', mode: 0o600 });
    renameSync(partial, path);
  } finally {
    rmSync(partial, { force: true });
  }
}
