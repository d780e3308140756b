/** Puts the topology to the planner of replicas, and picks the steps to take now. Nothing here does I/O. */
import {
  type EveningPlan,
  type PlacedShard,
  type PlannedNode,
  planReplicas,
  type ReplicaStep,
} from '@nearcast/placement';
import { hostedShards, isSettled, learnerOf } from '@nearcast/platform';
import type { ShardRecord, Topology } from '@nearcast/proto/internal';
import { newShard } from '../leader/roster';
import { missingShards } from '../state/shape-rules';

/** Each new replica builds its indexes, which takes CPU from the node's searches. */
const MOVES_TO_A_NODE = 2;
const MOVES_AT_ONCE = 16;

export interface Survey {
  topology: Topology;
  nodes: readonly PlannedNode[];
  /** The size of one replica, by shard. */
  bytes: ReadonlyMap<number, number>;
}

/** While data is being dealt out anew, each shard counts with the size that it is heading for. */
function placed({ topology, bytes }: Survey): PlacedShard[] {
  const meanBytes = meanBytesOf(topology, bytes);
  return hostedShards(topology).map((shard) => ({
    id: shard.id,
    replicas: shard.move?.step === 'copying' ? shard.move.replicas : shard.replicas,
    bytes: topology.reshaping && !shard.retiring ? meanBytes : (bytes.get(shard.id) ?? 0),
    busy: !isSettled(shard) || !topology.shards.includes(shard),
  }));
}

function meanBytesOf({ wantedShards }: Topology, bytes: Survey['bytes']): number {
  return Math.round([...bytes.values()].reduce((sum, each) => sum + each, 0) / wantedShards);
}

/** A retiring shard is about to go, so it gets a step only to leave a node that cannot keep it. */
export function replicaPlan(survey: Survey, evening: readonly string[]): EveningPlan<ReplicaStep, string> {
  const { topology, nodes } = survey;
  const isKept = (nodeId: string): boolean =>
    nodes.some(({ id, health, draining }) => id === nodeId && health !== 'dead' && !draining);
  const going = new Set(
    topology.shards
      .filter(({ retiring, replicas }) => retiring && replicas.every(isKept))
      .map(({ id }) => id),
  );
  const shards = placed(survey).filter(({ id }) => !going.has(id));
  return planReplicas({ nodes, shards, replicaCount: topology.wantedReplicas, evening });
}

/** Empty unless there are nodes for all their replicas. */
export function placeNewShards(survey: Survey): ShardRecord[] {
  const { topology, nodes } = survey;
  const ids = Array.from({ length: missingShards(topology) }, (_, nth) => topology.nextShardId + nth);
  if (ids.length === 0) return [];
  const bytes = meanBytesOf(topology, survey.bytes);
  const shards = [
    ...placed(survey).map((shard) => ({ ...shard, busy: true })),
    ...ids.map((id) => ({ id, replicas: [], bytes })),
  ];
  const { steps } = planReplicas({ nodes, shards, replicaCount: topology.wantedReplicas });
  const records = ids.map((id) => newShard(id, steps.findLast(({ shard }) => shard === id)?.replicas ?? []));
  return records.every(({ replicas }) => replicas.length === topology.wantedReplicas) ? records : [];
}

/** The first step of each shard that `mayStart`, as far as there is room beside the moves under way. */
export function stepsToStart(
  { shards }: Topology,
  steps: readonly ReplicaStep[],
  mayStart: (step: ReplicaStep) => boolean,
): ReplicaStep[] {
  const targets = shards.flatMap((shard) => learnerOf(shard) ?? []);
  const seen = new Set<number>();
  return steps.filter((step) => {
    if (seen.has(step.shard)) return false;
    seen.add(step.shard);
    if (!mayStart(step)) return false;
    if (step.add === undefined) return true;
    if (targets.length >= MOVES_AT_ONCE) return false;
    if (targets.filter((nodeId) => nodeId === step.add).length >= MOVES_TO_A_NODE) return false;
    targets.push(step.add);
    return true;
  });
}
