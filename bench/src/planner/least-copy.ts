/** Bounds on what any plan must copy. They use nothing of the planner, and only count bytes. */

/** The sizes of a node's replicas or of a shard's slots, and whether it may keep any. */
export interface Holding {
  pieces: number[];
  stays: boolean;
}

const sumOf = (sizes: readonly number[]): number => sizes.reduce((sum, bytes) => sum + bytes, 0);

/**
 * To end with all that stay between `lowest` and `highest`, whatever lies above must leave, and whatever is missing must
 * arrive, in each case at least one piece. One copy can serve both, so the bound is the larger. Beyond that it lets
 * data be cut anywhere and ignores zones, so the true least is no smaller.
 */
export function leastCopyBytes(holdings: readonly Holding[], lowest: number, highest: number): number {
  let [leaving, arriving] = [0, 0];
  const smallest = Math.min(...holdings.map(({ pieces }) => Math.min(...pieces)));
  for (const { pieces, stays } of holdings) {
    const bytes = sumOf(pieces);
    if (!stays) leaving += bytes;
    else if (bytes > highest) leaving += Math.max(bytes - highest, Math.min(...pieces));
    else if (bytes < lowest) arriving += Math.max(lowest - bytes, smallest);
  }
  return Math.max(leaving, arriving);
}

export interface Verdict {
  copiedBytes: number;
  /** For any plan whose fullest and emptiest end no further from the mean than these did. */
  leastBytes: number;
  ratio: number;
  /** At the end, as parts of the mean. */
  fullest: number;
  emptiest: number;
}

export function judge(before: readonly Holding[], after: readonly Holding[], copiedBytes: number): Verdict {
  const ends = after.filter(({ stays }) => stays).map(({ pieces }) => sumOf(pieces));
  const mean = sumOf(ends) / ends.length;
  const [lowest, highest] = [Math.min(...ends), Math.max(...ends)];
  const leastBytes = leastCopyBytes(before, lowest, highest);
  return {
    copiedBytes,
    leastBytes,
    ratio: copiedBytes / leastBytes,
    fullest: highest / mean,
    emptiest: lowest / mean,
  };
}
