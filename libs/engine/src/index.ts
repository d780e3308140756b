export { useKernel } from './addon-loader';
export { PartitionDroppedError, SearchCancelledError } from './errors';
export { compareHits, compareIds } from './ranking';
export type * from './types';
export * from './clustering';
