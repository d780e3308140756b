import type { RaftGroup } from '@nearcast/raft';

/** A learner this close to the commit index will not hold up commits once it votes. */
const PROMOTION_LAG_ENTRIES = 64;

/**
 * Newcomers join as learners and vote once they have caught up. Only then do the others leave, so the group
 * never has fewer good replicas than it began with.
 */
export async function stepTowardsVoters(
  group: RaftGroup<unknown>,
  wanted: readonly string[],
): Promise<boolean> {
  const { membership, peers, commitIndex, leaderId } = group.status();
  const { voters, learners } = membership;
  const isWanted = (nodeId: string): boolean => wanted.includes(nodeId);

  const stray = learners.find((nodeId) => !isWanted(nodeId));
  const absent = wanted.find((nodeId) => !voters.includes(nodeId) && !learners.includes(nodeId));
  const ripe = peers.find(
    ({ id, matchIndex }) =>
      learners.includes(id) && matchIndex > 0 && matchIndex + PROMOTION_LAG_ENTRIES >= commitIndex,
  );
  const leavers = learners.length === 0 ? voters.filter((nodeId) => !isWanted(nodeId)) : [];
  const leaver = leavers.find((nodeId) => nodeId !== leaderId);

  if (stray !== undefined) await group.changeMembership({ type: 'remove', nodeId: stray });
  else if (absent !== undefined) await group.changeMembership({ type: 'addLearner', nodeId: absent });
  else if (ripe !== undefined) await group.changeMembership({ type: 'promote', nodeId: ripe.id });
  else if (leaver !== undefined) await group.changeMembership({ type: 'remove', nodeId: leaver });
  else if (leavers.length > 0) await group.transferLeadership(wanted[0]!);
  else if (learners.length === 0) {
    // This changes nothing, and resolves only once the leader is confirmed and its membership is committed.
    await group.changeMembership({ type: 'promote', nodeId: wanted[0]! });
    return true;
  }
  return false;
}
