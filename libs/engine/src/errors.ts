import { types } from 'node:util';
import type { PartitionKey } from './types';

/** The partition was dropped, or its engine closed, while the call was in flight or before it. */
export class PartitionDroppedError extends Error {
  override readonly name = 'PartitionDroppedError';

  constructor(key: PartitionKey) {
    super(`the index of collection ${key.collection} on shard ${key.shard} is no longer held by this node`);
  }
}

export class EngineClosedError extends Error {
  override readonly name = 'EngineClosedError';

  constructor() {
    super('the indexes of this node are being closed');
  }
}

/** What a call was using is no longer loaded. It never leaves the engine: the call starts over. */
export class UnloadedError extends Error {
  override readonly name = 'UnloadedError';
}

export class SearchCancelledError extends Error {
  override readonly name = 'SearchCancelledError';

  constructor() {
    super('the search was cancelled');
  }
}

/** A block of a pack file cannot be used. Its partition is rebuilt from the source. */
export class UnusableBlockError extends Error {
  override readonly name = 'UnusableBlockError';
}

export function asError(thrown: unknown): Error {
  return types.isNativeError(thrown) ? thrown : new Error(String(thrown));
}
