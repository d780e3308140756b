import type { ShardRecord, Topology } from '@nearcast/proto/internal';
import { Status, StatusError } from '../status';

type Shards = Pick<Topology, 'shards' | 'unlistedShards'>;

/** Every shard that nodes host, listed or not. */
export function hostedShards({ shards, unlistedShards }: Shards): ShardRecord[] {
  return [...shards, ...unlistedShards];
}

export function findShard({ shards, unlistedShards }: Shards, shard: number): ShardRecord | undefined {
  return shards.find(({ id }) => id === shard) ?? unlistedShards.find(({ id }) => id === shard);
}

export function isDeleted(topology: Topology, shard: number): boolean {
  return shard < topology.nextShardId && findShard(topology, shard) === undefined;
}

/** Has a router refresh its topology and ask again. */
export function deletedShard(shard: number): StatusError {
  return new StatusError(Status.FAILED_PRECONDITION, `shard ${shard} has been deleted`, { reason: 'stale' });
}

/** The nodes that keep a replica of the shard. Any other erases what it has. */
export function holdersOf(record: ShardRecord): string[] {
  const { replicas, leaving, rebuilding, rebuildStep } = record;
  const learner = learnerOf(record);
  const holders = learner === undefined ? [...replicas, ...leaving] : [...replicas, ...leaving, learner];
  return rebuildStep === 'erasing' ? holders.filter((nodeId) => !rebuilding.includes(nodeId)) : holders;
}

/** The nodes that should be the group's voters. The first should lead. */
export function votersOf({ replicas, rebuilding, rebuildStep }: ShardRecord): string[] {
  return rebuildStep === 'refilling' ? replicas : replicas.filter((nodeId) => !rebuilding.includes(nodeId));
}

/** The node that a move is filling, which has no vote and gets no reads. */
export function learnerOf({ move }: ShardRecord): string | undefined {
  return move?.step === 'copying' ? move.to : undefined;
}

export function isSettled({ leaving, rebuildStep, move }: ShardRecord): boolean {
  return leaving.length === 0 && rebuildStep === undefined && move === undefined;
}
