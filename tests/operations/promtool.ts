/** Prometheus's own checker: the one on the PATH, or else Debian's, which is unpacked into the user's cache once. */
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { finished, TestProcess } from '../testing';

/** Long enough for the download. */
export const PROMTOOL_TIMEOUT_MS = 600_000;

const IN_PACKAGE = 'usr/bin/promtool';

/** Resolves with its path. It never resolves without one, so no check is skipped. */
export async function findPromtool(): Promise<string> {
  const cache = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'nearcast');
  const folders = [...(process.env.PATH ?? '').split(delimiter), cache];
  const found = folders.map((folder) => join(folder, 'promtool')).find((path) => existsSync(path));
  if (found !== undefined) return found;

  mkdirSync(cache, { recursive: true });
  const draft = mkdtempSync(join(cache, 'promtool-'));
  try {
    renameSync(await unpack(draft), join(cache, 'promtool'));
    return join(cache, 'promtool');
  } catch (cause) {
    const problem =
      'promtool is not on the PATH, and apt could not fetch it. Install it from a Prometheus release';
    throw new Error(`${problem}: ${(cause as Error).message}`, { cause });
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

/** With package lists of its own, apt needs no root, and changes nothing of the system. */
async function unpack(folder: string): Promise<string> {
  mkdirSync(join(folder, 'lists', 'partial'), { recursive: true });
  const run = async (command: string, ...args: string[]): Promise<string> => {
    const { code, stdout, stderr } = await finished(new TestProcess(command, args, { cwd: folder }));
    if (code !== 0) throw new Error(`"${command} ${args.join(' ')}" failed:\n${stdout}${stderr}`);
    return stdout;
  };
  const own = ['-o', `Dir::State::Lists=${join(folder, 'lists')}`, '-o', `Dir::Cache=${folder}`];
  await run('apt-get', ...own, 'update');
  // Newer releases have it in a package of its own.
  const isApart = (await run('apt-cache', ...own, 'search', '--names-only', '^promtool$')) !== '';
  await run('apt-get', ...own, 'download', isApart ? 'promtool' : 'prometheus');
  const archive = readdirSync(folder).find((name) => name.endsWith('.deb'))!;
  await run('dpkg-deb', '--extract', archive, 'files');
  return join(folder, 'files', IN_PACKAGE);
}
