export type { RouterOptions } from './options';
export { type RunningRouter, startRouter } from './start-router';
export { defaultBytesInFlight } from './admission/options';
