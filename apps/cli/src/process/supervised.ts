/** The child's side of `nearcast cluster`. Outside one, all of this does nothing. */

/** Set by the supervisor. A channel alone proves nothing, since other process managers open one too. */
export const SUPERVISED_VARIABLE = 'NEARCAST_SUPERVISED';

export type ChildReport = { type: 'ready' } | { type: 'failed'; problem: string };

export function isSupervised(): boolean {
  return process.env[SUPERVISED_VARIABLE] === '1' && process.send !== undefined;
}

/** Resolves with whether a supervisor got it. */
export function reportToSupervisor(report: ChildReport): Promise<boolean> {
  return new Promise((resolve) => {
    if (isSupervised()) process.send?.(report, (error: Error | null) => resolve(error === null));
    else resolve(false);
  });
}

/**
 * The kernel closes the channel however the supervisor ends. The child then frees its ports and locks at once,
 * which loses nothing: whatever it acknowledged is on disk.
 */
export function dieWithSupervisor(): void {
  if (!isSupervised()) return;
  const die = (): void => void process.kill(process.pid, 'SIGKILL');
  if (process.connected) process.on('disconnect', die);
  else die();
}
