import type { EngineEvent } from '@nearcast/engine';
import type { Logger } from '@nearcast/platform';

export function report(event: EngineEvent, logger: Logger): void {
  switch (event.type) {
    case 'loaded':
    case 'rebuilt':
    case 'checkpointed':
    case 'vacuumed':
      return logger.debug(event, `index ${event.type}`);
    case 'checkpointDiscarded':
      return logger.warn(event.key, `an index is built again from its points: ${event.reason}`);
    case 'checkpointFailed':
      return logger.warn(event.key, `an index could not be saved: ${event.error.message}`);
    case 'indexingFailed':
      return logger.error(event.key, `indexing failed: ${event.error.message}`);
    case 'vacuumFailed':
      return logger.warn(`the pack files could not be vacuumed: ${event.error.message}`);
  }
}
