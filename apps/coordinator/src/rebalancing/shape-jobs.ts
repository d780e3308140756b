/** What an operator has asked for, as jobs. Each lasts over the many moves that it takes. */
import { SLOT_COUNT } from '@nearcast/placement';
import { hostedShards, isSettled } from '@nearcast/platform';
import type { JobStatus, Topology } from '@nearcast/proto/internal';
import { activeShards, formingShards } from '../state/shape-rules';
import { nodesOf } from '../state/topology-rules';

/** @param totals The most replicas that each draining node has been seen with, which this keeps up. */
export function drainJobs(topology: Topology, totals: Map<string, number>, error: string): JobStatus[] {
  const draining = topology.nodes.filter((node) => node.draining);
  for (const nodeId of totals.keys()) if (!draining.some(({ id }) => id === nodeId)) totals.delete(nodeId);
  return draining.flatMap(({ id, name, removing }) => {
    const left = hostedShards(topology).filter((shard) => nodesOf(shard).includes(id)).length;
    const total = Math.max(left, totals.get(id) ?? 0);
    totals.set(id, total);
    const step = removing ? 'removing' : 'draining';
    const progress = { done: total - left, total, unit: 'replicas' };
    return left === 0 ? [] : [{ kind: 'drain', subject: name, step, error, ...progress }];
  });
}

export function hasWantedCounts({ shards, unlistedShards, wantedShards, wantedReplicas }: Topology): boolean {
  return (
    unlistedShards.length === 0 &&
    shards.length === wantedShards &&
    shards.every((shard) => !shard.retiring && isSettled(shard) && shard.replicas.length === wantedReplicas)
  );
}

export function reshapeJobs(topology: Topology, isDataQuiet: boolean, error: string): JobStatus[] {
  const { reshaping, shards, wantedShards, wantedReplicas } = topology;
  if (!reshaping) return [];
  const job = { kind: 'reshape', subject: `${wantedShards} shards, ${wantedReplicas} replicas`, error };
  const astray = shards.reduce((sum, { replicas }) => sum + Math.abs(replicas.length - wantedReplicas), 0);
  if (astray > 0 && shards.length === wantedShards) {
    const total = shards.reduce((sum, { replicas }) => sum + Math.max(replicas.length, wantedReplicas), 0);
    return [{ ...job, step: 'replicating', done: total - astray, total, unit: 'replicas' }];
  }
  const isAdding = activeShards(topology).length < wantedShards || formingShards(topology).length > 0;
  const step = isAdding ? 'adding' : isDataQuiet && shards.length >= wantedShards ? 'finishing' : 'spreading';
  return [{ ...job, step, done: slotsInPlace(topology), total: SLOT_COUNT, unit: 'slots' }];
}

export function slotCounts({ slotOwners }: Topology): Map<number, number> {
  const counts = new Map<number, number>();
  for (const shard of slotOwners) counts.set(shard, (counts.get(shard) ?? 0) + 1);
  return counts;
}

/** An estimate, since slots are dealt out by their size and not by their number. */
function slotsInPlace(topology: Topology): number {
  const counts = slotCounts(topology);
  const share = Math.ceil(SLOT_COUNT / topology.wantedShards);
  return topology.shards
    .slice(0, topology.wantedShards)
    .reduce((sum, { id }) => sum + Math.min(counts.get(id) ?? 0, share), 0);
}
