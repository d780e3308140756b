export { groupByLabel, type Groups, membersOf } from './groups';
export { type Clustering, kMeans } from './k-means';
export { type Interrupt, type Nearest, NO_ROW, rowCount, type Space, VectorTable } from './vector-table';
