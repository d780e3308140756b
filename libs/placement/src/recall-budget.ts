/**
 * The sampling error of a measured recall grows with the root of its misses. This many times that root is held
 * back: two to three standard errors of a test with 1,000 queries.
 */
const MARGIN = 0.035;
/** Routing gets most of the misses, because one more shard costs a whole search and a wider walk a part of one. */
const ROUTING_SHARE = 0.78;

/** Divides an end-to-end recall target between routing and the search inside a shard, with a margin. */
export function splitRecall(target: number, routed: boolean): { routing: number; engine: number } {
  if (!(target > 0 && target <= 1)) {
    throw new RangeError(`a recall target is above 0 and at most 1, not ${target}`);
  }
  const allowed = 1 - target;
  const misses = allowed - Math.min(MARGIN * Math.sqrt(allowed), allowed / 3);
  return routed
    ? { routing: 1 - misses * ROUTING_SHARE, engine: 1 - misses * (1 - ROUTING_SHARE) }
    : { routing: 1, engine: 1 - misses };
}
