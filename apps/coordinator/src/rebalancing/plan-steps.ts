/** Plans in the operator's words. */
import type { ReplicaStep, SlotStep, SplitStep } from '@nearcast/placement';
import type { PlanStep, Topology } from '@nearcast/proto/internal';
import { formingShards } from '../state/shape-rules';
import { nameOf } from './follow';
import { describeMove } from './replica-mover';

const REASONS: Record<(ReplicaStep | SlotStep)['reason'], string> = {
  dead: 'a node is dead',
  count: 'for the replica count',
  drain: 'a node is draining',
  zone: 'to spread it over zones',
  balance: 'to even out the nodes',
  leader: 'to even out the leaders',
  retire: 'the shard is retiring',
  size: 'to even out sizes',
  load: 'to even out queries',
};

export function shardSteps(topology: Topology): PlanStep[] {
  const added = formingShards(topology).map(({ id, replicas }) => {
    const names = replicas.map((nodeId) => nameOf(topology, nodeId)).join(', ');
    return `add shard ${id} on ${names}`;
  });
  const retired = topology.shards
    .filter(({ retiring }) => retiring)
    .map(({ id }) => `empty and delete shard ${id}`);
  return [...added, ...retired].map((description) => ({ kind: 'reshape', description, bytes: 0 }));
}

export function replicaStep(topology: Topology, step: ReplicaStep): PlanStep {
  const { shard, add: to = '', remove: from = '', replicas, bytes, reason } = step;
  const change =
    from === '' && to === ''
      ? `led by ${nameOf(topology, replicas[0]!)}`
      : describeMove(topology, { from, to });
  return { kind: 'move-replica', description: `shard ${shard}: ${change} (${REASONS[reason]})`, bytes };
}

export function slotStep({ from, to, slots, bytes, reason }: SlotStep): PlanStep {
  const description = `${slots.length} slots from shard ${from} to shard ${to} (${REASONS[reason]})`;
  return { kind: 'move-slots', description, bytes };
}

export function splitStep({ shard, reason }: SplitStep): PlanStep {
  const description = `add a shard, since shard ${shard} is too ${reason === 'size' ? 'large' : 'hot'}`;
  return { kind: 'reshape', description, bytes: 0 };
}
