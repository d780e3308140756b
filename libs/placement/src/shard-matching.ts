import type { Pacer } from './pacer';

/**
 * Gives each group a shard of its own, so that many points stay where they are: the group and shard that have
 * most points in common are paired first. Both arrays have one entry for each sample point.
 */
export async function matchGroupsToShards(
  groupOfPoint: Uint32Array,
  previousShardOfPoint: Uint32Array,
  shards: readonly number[],
  pacer: Pacer,
): Promise<number[]> {
  const positionOfShard = new Map(shards.map((shard, position) => [shard, position]));
  const overlaps = new Map<number, number>();
  await pacer.repeat(groupOfPoint.length, 4096, (point) => {
    const position = positionOfShard.get(previousShardOfPoint[point]!);
    if (position === undefined) return;
    const pair = groupOfPoint[point]! * shards.length + position;
    overlaps.set(pair, (overlaps.get(pair) ?? 0) + 1);
  });

  const matched = new Map<number, number>();
  const free = new Set(shards);
  for (const [pair] of [...overlaps].sort((a, b) => b[1] - a[1])) {
    const group = Math.floor(pair / shards.length);
    const shard = shards[pair % shards.length]!;
    if (!matched.has(group) && free.delete(shard)) matched.set(group, shard);
  }
  const leftOver = [...free];
  return shards.map((_, group) => matched.get(group) ?? leftOver.pop()!);
}
