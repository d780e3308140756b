import { setTimeout as sleep } from 'node:timers/promises';

export interface Patience {
  timeoutMs?: number;
  intervalMs?: number;
}

/**
 * Tries until the condition neither throws nor returns false, and resolves with what it returned.
 * So it may be a predicate, or hold `expect` calls. Past the timeout, the last failure is thrown.
 */
export async function eventually<T>(
  condition: () => T | Promise<T>,
  { timeoutMs = 60_000, intervalMs = 25 }: Patience = {},
): Promise<Exclude<T, false>> {
  const deadline = Date.now() + timeoutMs;
  const neverTrue = new Error(`still false after ${timeoutMs} ms: ${condition.toString()}`);
  for (;;) {
    const last = Date.now() >= deadline;
    try {
      const result = await condition();
      if (result !== false) return result as Exclude<T, false>;
    } catch (error) {
      if (last) throw error;
    }
    if (last) throw neverTrue;
    await sleep(intervalMs);
  }
}
