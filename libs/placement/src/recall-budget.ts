/**
 * Shares of the misses that a target allows. Routing gets most, because one more shard costs a whole search
 * while a wider walk costs a fraction of one. What is left over absorbs the sampling error of the calibrations.
 */
const ROUTING_SHARE = 0.6;
const ROUTED_ENGINE_SHARE = 0.2;
const UNROUTED_ENGINE_SHARE = 0.8;

/** Divides an end-to-end recall target between routing and the search inside a shard, with a margin. */
export function splitRecall(target: number, routed: boolean): { routing: number; engine: number } {
  if (!(target > 0 && target <= 1)) {
    throw new RangeError(`a recall target is above 0 and at most 1, not ${target}`);
  }
  const misses = 1 - target;
  return routed
    ? { routing: 1 - misses * ROUTING_SHARE, engine: 1 - misses * ROUTED_ENGINE_SHARE }
    : { routing: 1, engine: 1 - misses * UNROUTED_ENGINE_SHARE };
}
