export { checkFilter } from './compile';
export { FilterError } from './filter-error';
export { instantOf } from './instant';
export { checkPath, valuesAt } from './paths';
export { flawOfLike, likeMatcher } from './like';
export { payloadFilter, payloadReader, payloadTest } from './payloads';
