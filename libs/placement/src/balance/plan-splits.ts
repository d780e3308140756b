import type { Plan, SlotLoad, SplitInput, SplitStep } from './model';

const MOST_SHARDS = 1024;
/** A split leaves the mean shard at this part of the limit, so that the next is some way off. */
const FILL = 0.8;

interface Limit {
  reason: SplitStep['reason'];
  measure: keyof SlotLoad;
  most: number;
  /** Completes "shard 3 ...". */
  fault: string;
  /** The count beyond which more shards do not help, and why. */
  mostShards: number;
  whyNoMore: string;
}

/**
 * Asks for more shards when one is over a limit and moving data among the present ones cannot mend that.
 * The count follows from the cluster's total, so a shard that stays over a limit does not split again and again.
 */
export function planSplits(input: SplitInput): Plan<SplitStep> {
  const { nodeCount, splitBytes, splitQueriesPerSecond } = input;
  const whyNoMore = `a cluster has at most ${MOST_SHARDS} shards`;
  const bySize = splitsFor(input, {
    reason: 'size',
    measure: 'bytes',
    most: splitBytes,
    fault: 'is too large',
    mostShards: MOST_SHARDS,
    whyNoMore,
  });
  const byLoad = splitsFor(input, {
    reason: 'load',
    measure: 'queriesPerSecond',
    most: splitQueriesPerSecond,
    fault: 'is too hot',
    mostShards: Math.min(nodeCount, MOST_SHARDS),
    whyNoMore: nodeCount < MOST_SHARDS ? 'there is no node to spare for another shard; add one' : whyNoMore,
  });
  return {
    // A shard that is added for one reason serves the other too.
    steps: [...bySize.steps, ...byLoad.steps.slice(bySize.steps.length)],
    obstacles: [...bySize.obstacles, ...byLoad.obstacles],
  };
}

function splitsFor({ shards }: SplitInput, limit: Limit): Plan<SplitStep> {
  const { reason, measure, most, fault } = limit;
  const worstFirst = shards
    .map((shard) => {
      const slot = shard.largestSlot?.[measure] ?? 0;
      const hasGiant = slot > most;
      return { id: shard.id, hasGiant, divisible: Math.max(0, shard[measure] - (hasGiant ? slot : 0)) };
    })
    .sort((a, b) => b.divisible - a.divisible || a.id - b.id);
  const giants = worstFirst.filter(({ hasGiant }) => hasGiant);
  const obstacles = giants.map(
    ({ id }) => `shard ${id} ${fault} because of one slot, and a tenant cannot be split`,
  );
  const over = worstFirst.filter(({ divisible }) => divisible > most);
  if (over.length === 0) return { steps: [], obstacles };

  const total = worstFirst.reduce((sum, { divisible }) => sum + divisible, 0);
  const wanted = giants.length + Math.ceil(total / (FILL * most));
  const length = Math.min(wanted, limit.mostShards) - shards.length;
  if (length <= 0 && wanted > shards.length)
    obstacles.push(`shard ${over[0]!.id} ${fault}, but ${limit.whyNoMore}`);
  const steps = Array.from({ length }, (_, nth) => ({ shard: over[nth % over.length]!.id, reason }));
  return { steps, obstacles };
}
