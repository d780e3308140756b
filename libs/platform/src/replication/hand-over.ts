import type { RaftGroup, RaftStatus } from '@nearcast/raft';
import { Call } from '../call';
import type { Logger } from '../logger';

/** Enough for one transfer to time out and another to succeed. An election would take no longer. */
const PATIENCE_MS = 3000;
const ROUNDS = 2;
/** A follower this close to the commit index can take over at once. */
const LAG_ENTRIES = 64;

type Group = Pick<RaftGroup<unknown>, 'status' | 'transferLeadership'>;

/** The voters that could take over, the most advanced first. None, if the others are no majority by themselves. */
function successorsOf({ role, membership: { voters }, peers, commitIndex }: RaftStatus): string[] {
  const healthy = peers.filter(({ id, healthy }) => healthy && voters.includes(id));
  if (role !== 'leader' || 2 * healthy.length <= voters.length) return [];
  return healthy
    .sort((a, b) => b.matchIndex - a.matchIndex)
    .filter(({ matchIndex }, rank) => rank === 0 || matchIndex + LAG_ENTRIES >= commitIndex)
    .map(({ id }) => id);
}

/**
 * Deals the leaderships of a process that is about to stop evenly over its peers, which spares each group an
 * election. It never fails: a group that is not handed over elects a leader as after a crash.
 */
export async function handOverLeaderships(groups: Group[], logger: Logger): Promise<void> {
  const given = new Map<string, number>();
  const failed = new Set<string>();
  const countOf = (nodeId: string): number => given.get(nodeId) ?? 0;
  let handedOver = 0;

  const handOver = async (group: Group): Promise<void> => {
    const [successor] = successorsOf(group.status())
      .filter((nodeId) => !failed.has(nodeId))
      .sort((a, b) => countOf(a) - countOf(b));
    if (successor === undefined) return;
    given.set(successor, countOf(successor) + 1);
    try {
      await group.transferLeadership(successor);
      handedOver++;
    } catch (err) {
      failed.add(successor);
      logger.debug({ err, successor }, 'a peer did not take over');
    }
  };

  const patience = Call.within(PATIENCE_MS);
  for (let round = 0; round < ROUNDS && !patience.done; round++) {
    await patience.race(Promise.all(groups.map(handOver))).catch(() => undefined);
    // Peers that stop at the same moment would only pass the leaderships back.
    if (failed.size === 0) break;
  }
  patience.cancel();
  const kept = groups.filter((group) => group.status().role === 'leader').length;
  if (handedOver + kept > 0) logger.info({ handedOver, kept }, 'handed over leaderships');
}
