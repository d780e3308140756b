import type { ShardRecord } from '@nearcast/proto/internal';

/** The nodes that keep a replica of the shard. Any other erases what it has. */
export function holdersOf({ replicas, leaving, rebuilding, rebuildStep }: ShardRecord): string[] {
  const holders = [...replicas, ...leaving];
  return rebuildStep === 'erasing' ? holders.filter((nodeId) => !rebuilding.includes(nodeId)) : holders;
}

/** The nodes that should be the group's voters. The first should lead. */
export function votersOf({ replicas, rebuilding, rebuildStep }: ShardRecord): string[] {
  return rebuildStep === 'refilling' ? replicas : replicas.filter((nodeId) => !rebuilding.includes(nodeId));
}

export function isSettled({ leaving, rebuildStep }: ShardRecord): boolean {
  return leaving.length === 0 && rebuildStep === undefined;
}
