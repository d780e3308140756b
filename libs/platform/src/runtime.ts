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

/** A service with Raft groups. */
export interface RunningPeer extends RunningService {
  /** Gives its leaderships to other processes, as far as a few seconds allow. It serves on until it is closed. */
  handOver(): Promise<void>;
}
