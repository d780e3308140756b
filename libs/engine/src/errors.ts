import type { PartitionKey } from './types';

/** The partition was dropped, or its engine closed, while the call was in flight or before it. */
export class PartitionDroppedError extends Error {
  override readonly name = 'PartitionDroppedError';

  constructor(key: PartitionKey) {
    super(`the index of collection ${key.collection} on shard ${key.shard} is no longer held by this node`);
  }
}

export class SearchCancelledError extends Error {
  override readonly name = 'SearchCancelledError';

  constructor() {
    super('the search was cancelled');
  }
}
