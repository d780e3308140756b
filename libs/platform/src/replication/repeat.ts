import type { Call } from '../call';
import type { Logger } from '../logger';
import { messageOf } from '../status';

/**
 * Runs `work` again and again until `lifetime` is cancelled, pausing in between. A failure is logged when it
 * differs from the one before, and tried again. Never rejects.
 */
export async function repeat(
  task: { name: string; pauseMs: number; lifetime: Call; logger: Logger },
  work: () => Promise<void>,
): Promise<void> {
  const { name, lifetime, logger } = task;
  let lastFailure: string | undefined;
  const report = (error: unknown): void => {
    const failure = messageOf(error);
    if (!lifetime.done && failure !== lastFailure)
      logger.warn(`${name} failed, and goes on trying: ${failure}`);
    lastFailure = failure;
  };
  while (!lifetime.done) {
    await work().then(() => (lastFailure = undefined), report);
    await lifetime.sleep(task.pauseMs).catch(report);
  }
}
