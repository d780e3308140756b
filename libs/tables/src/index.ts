/** Files as points and edges, and those as files. Memory does not grow with a file, and nothing here knows of servers. */
export type { Edge, PlacedEdge } from './edges/edge';
export { SortedIds } from './export/sorted-ids';
export { type ExportFormat, writePoints } from './export/write-points';
export { Input } from './input/input';
export { isEncoding } from './input/text';
export { jsonText, tryJson } from './json-text';
export { openPoints, type PointFile, type PointOptions } from './points/open-points';
export type { PlacedPoint, Point, SparseVectors } from './points/point';
export { type Repeat, RepeatFinder } from './points/repeats';
export { vectorOf } from './points/vector-text';
export { type BadRow, FileError, isObject, quote, RowError, type Value, type ValueObject } from './table';
