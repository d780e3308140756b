/** How much of one shard a filter passes. */
export interface FilterShare {
  points: number;
  matches: number;
}

/** One shard cannot show whether a filter favours some regions. */
export const LEAST_FILTERED_SHARDS = 2;
/** A shard whose matches are this many standard deviations off the common share shows that it does. */
const CHANCE_DEVIATIONS = 3;
/** Allows for a dependence on position that is too weak to show in the counts. */
const BREADTH_MARGIN = 2;

/**
 * The k for which an unfiltered search must be routed so that its shards also hold the nearest `k` matches.
 *
 * If a filter passes a share s of the points wherever they lie, its nearest k are a fair draw from the nearest k / s
 * points, and routing finds as many of the one as of the other. Undefined if the shards asked so far speak against
 * that: nothing but asking then tells where the matches are. With no shares it is the least that any filter needs.
 */
export function filterBreadth(shares: readonly FilterShare[], k: number): number | undefined {
  let [allPoints, allMatches] = [0, 0];
  for (const { points, matches } of shares) {
    allPoints += points;
    allMatches += matches;
  }
  if (allPoints === 0) return BREADTH_MARGIN * k;
  const common = allMatches / allPoints;
  const isEven = shares.every(({ points, matches }) => {
    const variance = points * common * (1 - common) * (1 - points / allPoints);
    // Counts are whole, so half a point of any difference is rounding.
    return Math.abs(matches - points * common) <= CHANCE_DEVIATIONS * Math.sqrt(variance) + 0.5;
  });
  return isEven ? (BREADTH_MARGIN * k) / common : undefined;
}
