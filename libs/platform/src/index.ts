export { Call } from './call';
export { createLogger, type Logger, silentLogger } from './logger';
export { LocalNetwork } from './network/local-network';
export type { Api, Lane, Network } from './network/network';
export type { RunningService, Runtime } from './runtime';
export { messageOf, Status, StatusError, toStatusError } from './status';
