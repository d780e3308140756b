import type { RaftGroup } from '@nearcast/raft';
import { Status, StatusError } from '../status';

/** A learner this close to the commit index will not hold up commits once it votes. */
const PROMOTION_LAG_ENTRIES = 64;

/**
 * Newcomers join as learners and vote once they have caught up. Only then do the others leave, so the group
 * never has fewer good replicas than it began with. `learner` only catches up, and gets no vote.
 */
export async function stepTowardsMembers(
  group: Pick<RaftGroup<unknown>, 'status' | 'changeMembership' | 'transferLeadership'>,
  wanted: readonly string[],
  learner?: string,
): Promise<boolean> {
  const { membership, peers, commitIndex, leaderId } = group.status();
  const { voters, learners } = membership;
  const members = learner === undefined ? wanted : [...wanted, learner];
  const isUp = (nodeId: string): boolean =>
    nodeId === leaderId || peers.some(({ id, healthy }) => id === nodeId && healthy);
  const isRipe = (nodeId: string): boolean =>
    peers.some(
      ({ id, matchIndex, healthy }) =>
        id === nodeId && healthy && matchIndex > 0 && matchIndex + PROMOTION_LAG_ENTRIES >= commitIndex,
    );

  const stray = learners.find((nodeId) => !members.includes(nodeId));
  const absent = members.find((nodeId) => !voters.includes(nodeId) && !learners.includes(nodeId));
  const candidates = learners.filter((nodeId) => wanted.includes(nodeId));
  const ripe = candidates.find(isRipe);
  const leavers = voters.filter((nodeId) => !wanted.includes(nodeId));
  const others = leavers.filter((nodeId) => nodeId !== leaderId);
  const leaver = others.find((nodeId) => !isUp(nodeId)) ?? others[0];

  if (stray !== undefined) await group.changeMembership({ type: 'remove', nodeId: stray });
  else if (absent !== undefined) await group.changeMembership({ type: 'addLearner', nodeId: absent });
  else if (ripe !== undefined) await group.changeMembership({ type: 'promote', nodeId: ripe });
  else if (candidates.length > 0) return false;
  else if (leaver !== undefined) {
    const rest = voters.filter((nodeId) => nodeId !== leaver);
    if (2 * rest.filter(isUp).length <= rest.length) throw tooFewUp();
    await group.changeMembership({ type: 'remove', nodeId: leaver });
  } else if (leavers.length > 0) {
    if (2 * wanted.filter(isUp).length <= wanted.length) throw tooFewUp();
    await group.transferLeadership(wanted.find(isRipe) ?? wanted.find(isUp)!);
  } else if (learner === undefined || isRipe(learner)) {
    // This changes nothing, and resolves only once the leader is confirmed and its membership is committed.
    await group.changeMembership({ type: 'promote', nodeId: wanted[0]! });
    return true;
  }
  return false;
}

function tooFewUp(): StatusError {
  return new StatusError(
    Status.FAILED_PRECONDITION,
    'too few of the replicas that stay are up to let one go',
  );
}
