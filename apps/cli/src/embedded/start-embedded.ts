import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientOptions, Nearcast } from '@nearcast/client';
import { createLogger, leaveGarbageToHost } from '@nearcast/platform';
import { Registry } from 'prom-client';
import type { SettingsOf } from '../config/settings';
import { Parts } from '../process/parts';
import { startStandalone } from '../process/standalone';

const READY_POLL_MS = 5;
const REMINDER_MS = 15_000;

/**
 * Runs a database in this process, with no port, until its client is closed. The process stays its owner's: this
 * handles no signal or exception, and logs only to standard error.
 */
export async function startEmbedded(
  settings: SettingsOf<'serve'>,
  options: ClientOptions = {},
): Promise<Nearcast> {
  leaveGarbageToHost();
  const logger = createLogger({ level: settings.logLevel, format: settings.logFormat });
  const parts = new Parts(logger);
  const reminder = setInterval(
    () => logger.warn('%s is not ready yet: recovering', settings.data),
    REMINDER_MS,
  );
  try {
    const startup = { logger, keep: parts.keep, metrics: new Registry() };
    const { router, ready } = await startStandalone(settings, startup, { listens: false });
    while (!ready()) await sleep(READY_POLL_MS);
    return router.ownClient({ ...options, close: () => parts.close() });
  } catch (error) {
    await parts.close().catch(() => undefined);
    throw error;
  } finally {
    clearInterval(reminder);
  }
}
