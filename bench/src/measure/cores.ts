import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { BenchError } from '../data/data-set';

/** The unit of the times in /proc, on every Linux. */
const TICK_US = 10_000;

/** Empty for a process that has ended. */
function readProc(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch {
    return '';
  }
}

/** The fields of `stat` from the third on. The second is a name, which may hold anything. */
function statOf(pid: number): number[] {
  const stat = readProc(pid, 'stat');
  return stat
    .slice(stat.lastIndexOf(')') + 2)
    .split(' ')
    .map(Number);
}

export function descendantsOf(root: number): number[] {
  const pids = readdirSync('/proc').map(Number).filter(Number.isInteger);
  const parents = new Map(pids.map((pid) => [pid, statOf(pid)[1]]));
  const below = (parent: number): number[] =>
    pids.filter((pid) => parents.get(pid) === parent).flatMap((pid) => [pid, ...below(pid)]);
  return below(root);
}

export function treeOf(root: number): number[] {
  return [root, ...descendantsOf(root)];
}

/** Of all threads of these processes, and of their children that have ended. */
export function cpuUsOf(pids: readonly number[]): number {
  const each = pids.map((pid) => {
    const stat = statOf(pid);
    const [user = 0, system = 0, childUser = 0, childSystem = 0] = stat.slice(11);
    // Dozens of processes that each do little, as PostgreSQL's, need a finer clock than ticks. It counts one thread.
    const exactUs = stat[17] === 1 ? Number.parseInt(readProc(pid, 'schedstat')) / 1000 : NaN;
    return Math.max(exactUs || 0, TICK_US * (user + system)) + TICK_US * (childUser + childSystem);
  });
  return each.reduce((sum, us) => sum + us, 0);
}

/** Reads a list such as `0-2,5`. */
export function parseCores(list: string): number[] {
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number) as [number, number?];
    return Array.from({ length: last - first + 1 }, (_, at) => first + at);
  });
}

export function allowedCores(): number[] {
  const list = /^Cpus_allowed_list:\s*(\S+)/m.exec(readProc(process.pid, 'status'))?.[1];
  if (!list || spawnSync('taskset', ['--version']).error)
    throw new BenchError('This suite needs Linux and taskset.');
  return parseCores(list);
}

function pin(pids: readonly number[], cores: readonly number[]): void {
  for (const pid of pids) {
    const attempt = (): unknown =>
      execFileSync('taskset', ['-apc', cores.join(), String(pid)], { stdio: 'pipe' });
    try {
      attempt();
    } catch {
      // It fails if a thread ends meanwhile.
      if (existsSync(`/proc/${pid}`)) attempt();
    }
  }
}

async function pinned<Result>(
  groups: readonly (readonly [pids: () => number[], cores: number[]])[],
  work: () => Promise<Result>,
): Promise<Result> {
  const all = allowedCores();
  try {
    for (const [pids, cores] of groups) pin(pids(), cores);
    return await work();
  } finally {
    for (const [pids] of groups) pin(pids(), all);
  }
}

export function onOneCore<Result>(pids: number[], work: () => Promise<Result>): Promise<Result> {
  return pinned([[() => pids, allowedCores().slice(0, 1)]], work);
}

/** This process and the other `generators` get the last core, and the servers the rest. */
export function apart<Result>(
  servers: () => number[],
  generators: number[],
  work: () => Promise<Result>,
): Promise<Result> {
  const cores = allowedCores();
  if (cores.length < 2) throw new BenchError('This suite needs two cores, to keep the load generator apart.');
  return pinned(
    [
      [servers, cores.slice(0, -1)],
      [() => [process.pid, ...generators], cores.slice(-1)],
    ],
    work,
  );
}
