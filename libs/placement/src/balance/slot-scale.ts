/** Puts the size and the load of slots on one scale, on which 1 is a shard's share of the data. */

/** What a slot weighs beyond its data. It makes a nearly empty cluster even by count. */
export const SLOT_BASE_BYTES = 256;
/** Load is judged against a shard's share and this, so that a trickle of queries moves nothing. */
const IDLE_QUERIES_PER_SECOND = 25;
/** Load varies more than size, so it may stray further: by 25% where size may by 10%. */
const LOAD_WEIGHT = 0.4;
/** A slot that outweighs a share counts as at most this many. That keeps two such apart, and spares the other shards. */
const MOST_SHARES = 1.5;

export interface Scale {
  /** Of each item. */
  weights: Float64Array;
  /** What a shard should hold. */
  share: number;
}

/** `divisible` says that the items are whole shards, of which any part can move. */
export function sizeScale(bytes: ArrayLike<number>, shardCount: number, divisible = false): Scale {
  return scaleOf(bytes, shardCount, divisible, 0, 1);
}

export function loadScale(queriesPerSecond: ArrayLike<number>, shardCount: number, divisible = false): Scale {
  return scaleOf(queriesPerSecond, shardCount, divisible, IDLE_QUERIES_PER_SECOND, LOAD_WEIGHT);
}

function scaleOf(
  amounts: ArrayLike<number>,
  shardCount: number,
  divisible: boolean,
  idle: number,
  weight: number,
): Scale {
  const all = Float64Array.from(amounts);
  const ascending = all.toSorted();
  let rest = ascending.reduce((sum, amount) => sum + amount, 0);
  let sharers = shardCount;
  // What outweighs a share takes a shard for itself, and the others share the rest.
  for (let at = ascending.length - 1; !divisible && sharers > 1 && ascending[at]! > rest / sharers; at--) {
    rest -= ascending[at]!;
    sharers--;
  }
  const share = Math.max(0, rest) / sharers;
  const unit = share + idle;
  const most = divisible ? Infinity : MOST_SHARES;
  return {
    weights: all.map((amount) => weight * (amount < most * unit ? amount / unit : most)),
    share: (weight * share) / unit,
  };
}
