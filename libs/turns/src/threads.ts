import { access, readdirSync, readFileSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';

/**
 * Not lower: the event loop waits for the garbage collector's threads in a pause, so on a saturated machine
 * they must still get a share.
 */
const NICENESS = 8;
/** LevelDB starts its thread at its first compaction. */
const INTERVAL_MS = 1000;

const listThreads = (): number[] => readdirSync('/proc/self/task').map(Number);

/** The engine's threads that share a batch of searches, which the event loop waits for. */
const isSearcher = (thread: number): boolean =>
  readFileSync(`/proc/self/task/${thread}/comm`, 'latin1').trim() === 'nearcast-search';

/**
 * Puts the threads that collect garbage, compile and compact below the event loop and libuv's pool, which answer
 * calls. They have no names, so they are told apart by when they start, and this must run before the pool's first
 * job. It does nothing otherwise, or outside Linux, where only whole processes have a priority.
 */
export function lowerBackgroundThreads(): void {
  let known: Set<number>;
  try {
    const earlier = listThreads();
    access('/', () => undefined);
    const pool = listThreads().filter((thread) => !earlier.includes(thread));
    if (pool.length === 0) return;
    known = new Set([process.pid, ...pool]);
  } catch {
    return;
  }
  const niceness = Math.min(getPriority() + NICENESS, 19);
  const lower = (): void => {
    try {
      const threads = listThreads();
      for (const thread of threads)
        if (!known.has(thread) && getPriority(thread) < niceness && !isSearcher(thread))
          setPriority(thread, niceness);
      known = new Set(threads);
    } catch {
      // A thread has just ended, or no file handle is free. The next round tries again.
    }
  };
  lower();
  setInterval(lower, INTERVAL_MS).unref();
}
