import { type Call, isSettled } from '@nearcast/platform';
import type { Mismatch, VerifyRequest, VerifyResponse } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { CopyCheck } from './check-copies';
import { ReplicaComparison } from './compare-replicas';

export async function verify(
  term: Term,
  { deep, repair }: VerifyRequest,
  call: Call,
): Promise<VerifyResponse> {
  const { shards } = term.state.topology;
  const byShard = await term.onEveryShard(async (id): Promise<Mismatch[]> => {
    const shard = shards.find((record) => record.id === id)!;
    const { mismatches, rebuildable: nodeIds } = await new ReplicaComparison(term, shard, call).run(deep);
    if (!repair || nodeIds.length === 0 || !isSettled(shard)) return mismatches;
    term.logger.warn({ shard: id, nodeIds }, 'rebuilding bad replicas');
    await term.propose(
      { case: 'rebuildReplicas', value: { shard: id, revision: shard.revision, nodeIds } },
      call,
    );
    const { rebuilding } = term.state.topology.shards.find((record) => record.id === id)!;
    return mismatches.map((mismatch) => ({ ...mismatch, rebuilding: rebuilding.includes(mismatch.nodeId) }));
  });
  const mismatches = byShard.flat();

  // Copies are read from leaders, so the check means something only once every replica is known to be good.
  if (deep && mismatches.length === 0 && shards.length > 1) {
    for (const { spec } of term.state.collections.values()) {
      try {
        mismatches.push(...(await new CopyCheck(term, spec, call).run()));
      } catch (error) {
        if (term.state.collections.has(spec.id)) throw error;
      }
    }
  }
  return { mismatches };
}
