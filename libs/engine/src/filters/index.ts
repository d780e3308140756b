export { checkFilter } from './compile';
export { FilterError } from './filter-error';
export { instantOf } from './instant';
export { checkPath, valuesAt } from './paths';
