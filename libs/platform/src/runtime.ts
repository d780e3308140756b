import type { Registry } from 'prom-client';
import type { Logger } from './logger';
import type { Network } from './network/network';

/** What a process gives each service that it runs. */
export interface Runtime {
  network: Network;
  logger: Logger;
  /** Shared by the services of the process. */
  metrics: Registry;
}

export interface RunningService {
  ready(): boolean;
  close(): Promise<void>;
}
