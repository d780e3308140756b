import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createLogger, type Logger } from '@nearcast/platform';
import { lowerBackgroundThreads } from '@nearcast/turns';
import type { Values } from '../config/settings';
import { Parts } from './parts';
import { stopSignal } from './stop-signal';
import { dieWithSupervisor, reportToSupervisor } from './supervised';

const READY_POLL_MS = 10;
const REMINDER_MS = 15_000;

export interface Startup {
  logger: Logger;
  /** Hands over something that has started. Parts are closed in the reverse order, also when start-up fails. */
  keep: Parts['keep'];
}

export interface Started {
  /** May throw, which fails the start-up. */
  ready(): boolean;
  announce(): void;
}

type ProcessSettings = Pick<Values, 'logLevel' | 'logFormat'> & { name?: string | undefined };

/** The life of every server process: start, announce, wait for a signal, close. */
export async function runUntilStopped(
  { logLevel, logFormat, name }: ProcessSettings,
  start: (startup: Startup) => Promise<Started>,
): Promise<void> {
  lowerBackgroundThreads();
  dieWithSupervisor();
  const stop = stopSignal();
  const logger = createLogger({ level: logLevel, format: logFormat, name });
  process.on('uncaughtException', (err) => {
    logger.fatal({ err }, 'stopping after an unexpected error');
    process.exit(1);
  });

  const parts = new Parts(logger);
  const failures: unknown[] = [];
  try {
    const started = await start({ logger, keep: parts.keep });
    if (await becomesReady(started, stop, logger)) {
      started.announce();
      await reportToSupervisor({ type: 'ready' });
    }
    if (!stop.aborted) await once(stop, 'abort');
    logger.info({ signal: stop.reason as string }, 'stopping');
  } catch (err) {
    logger.debug({ err }, 'start-up failed');
    failures.push(err);
  }
  await parts.close().catch((err: unknown) => failures.push(err));
  if (failures.length > 0) throw failures[0];
}

async function becomesReady(started: Started, stop: AbortSignal, logger: Logger): Promise<boolean> {
  const reminder = setInterval(
    () => logger.info('not ready yet: recovering, or waiting for peers'),
    REMINDER_MS,
  );
  try {
    while (!stop.aborted && !started.ready()) await sleep(READY_POLL_MS);
    return !stop.aborted;
  } finally {
    clearInterval(reminder);
  }
}
