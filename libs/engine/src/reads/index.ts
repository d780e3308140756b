export { countPoints, countValues } from './count';
export { listPoints } from './list';
