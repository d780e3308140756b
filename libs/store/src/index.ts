export { CorruptionError, SnapshotLostError, StoreOpenError, StoreWriteError } from './errors';
export type { Format } from './format';
export { decodeKey, encodeKey } from './keys';
export { pages, prefixRange, rangeAfter } from './ranges';
export type { Mutation, Range, Reader, Row, ScanLimit, Snapshot } from './rows';
export { Store, type StoreOptions } from './store';
