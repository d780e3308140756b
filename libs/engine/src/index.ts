export { useKernel } from './addon-loader';
export { Engine, type EngineOptions } from './engine';
export { PartitionDroppedError, SearchCancelledError } from './errors';
export { compareHits, compareIds } from './ranking';
export type * from './types';
export * from './clustering';
export { checkQueryText, LANGUAGES, MAX_TEXT_FIELDS, TextError } from './text';
export { checkFilter, checkFilterInSteps, checkPath, FilterError, instantOf, valuesAt } from './filters';
