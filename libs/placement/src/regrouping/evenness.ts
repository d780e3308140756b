/** When shards count as uneven. The bounds lie well outside what a plan aims at, so a move does not call for the next. */

/** A shard may differ from the mean size by this share. */
const SIZE_TOLERANCE = 0.15;
/** Strain counts from here, so shards that are only just uneven have some to lose. */
const UNSTRAINED = 0.1;
/** The busiest shard may serve this many times the mean. */
export const LOAD_TOLERANCE = 1.5;

export function meanOf(values: ArrayLike<number>): number {
  let sum = 0;
  for (let i = 0; i < values.length; i++) sum += values[i]!;
  return sum / values.length;
}

/** How uneven the sizes of shards are: 0 within the tolerance, and at least 0.0025 beyond it. */
export function strainOf(sizes: readonly number[]): number {
  const mean = meanOf(sizes);
  const deviations = sizes.map((size) => Math.abs(size / mean - 1));
  if (!deviations.some((deviation) => deviation > SIZE_TOLERANCE)) return 0;
  return deviations.reduce((sum, deviation) => sum + Math.max(0, deviation - UNSTRAINED) ** 2, 0);
}

export function areSizesUneven(sizes: readonly number[]): boolean {
  return strainOf(sizes) > 0;
}

export function areLoadsUneven(loads: readonly number[]): boolean {
  return Math.max(...loads) > LOAD_TOLERANCE * meanOf(loads);
}
