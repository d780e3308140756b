import type { EngineEvent } from '@nearcast/engine';
import { Distribution, exposeCounter, exposeHistogram, type Logger, type Runtime } from '@nearcast/platform';

const LOAD_BOUNDS_SECONDS = [0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60];
const FAULTS: Partial<Record<EngineEvent['type'], string>> = {
  indexingFailed: 'indexing',
  checkpointFailed: 'checkpoint',
  vacuumFailed: 'vacuum',
};

/** Returns what logs and counts the engine's events. */
export function watchIndexes({ logger, metrics }: Runtime): (event: EngineEvent) => void {
  const loads = {
    checkpoint: new Distribution(LOAD_BOUNDS_SECONDS),
    source: new Distribution(LOAD_BOUNDS_SECONDS),
  };
  const faults = new Map(Object.values(FAULTS).map((kind) => [kind, 0]));
  exposeHistogram(metrics, 'nearcast_index_load_duration_seconds', 'Loading one partition.', () => [
    [{ from: 'checkpoint' }, loads.checkpoint],
    [{ from: 'records' }, loads.source],
  ]);
  exposeCounter(metrics, 'nearcast_index_failures_total', 'Background work that failed, by kind.', () =>
    [...faults].map(([kind, count]) => [{ kind }, count]),
  );
  return (event) => {
    const fault = FAULTS[event.type];
    if (fault !== undefined) faults.set(fault, faults.get(fault)! + 1);
    if (event.type === 'loaded') loads[event.from].observe(event.seconds);
    report(event, logger);
  };
}

function report(event: EngineEvent, logger: Logger): void {
  switch (event.type) {
    case 'loaded':
    case 'rebuilt':
    case 'checkpointed':
    case 'evicted':
    case 'vacuumed':
    case 'purged':
      logger.debug(event, `index ${event.type}`);
      break;
    case 'overBudget':
      logger.warn(
        event.key,
        `one index takes ${event.bytes} bytes, more than the whole --memory-budget of ${event.budgetBytes}; ` +
          'raise the budget, or use smaller codes or the ivf index',
      );
      break;
    case 'checkpointDiscarded':
      logger.warn(event.key, `an index is built again from its points: ${event.reason}`);
      break;
    case 'checkpointFailed':
      logger.warn(event.key, `an index could not be saved: ${event.error.message}`);
      break;
    case 'indexingFailed':
      logger.error(event.key, `indexing failed: ${event.error.message}`);
      break;
    case 'vacuumFailed':
      logger.warn(`the pack files could not be vacuumed: ${event.error.message}`);
      break;
  }
}
