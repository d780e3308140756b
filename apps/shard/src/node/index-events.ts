import type { EngineEvent } from '@nearcast/engine';
import type { Logger } from '@nearcast/platform';

export function report(event: EngineEvent, logger: Logger): void {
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
