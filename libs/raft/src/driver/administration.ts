import type { Leader } from '../core/leader';
import { changed, encodeMembership, type MembershipChange } from '../core/membership';
import {
  BacklogFullError,
  MembershipError,
  NotLeaderError,
  OutcomeUnknownError,
  TransferError,
} from '../errors';
import type { ReplicaContext } from './context';

const MAX_WAITS = 256;

interface Leadership {
  /** Returns the leader, or throws why this replica takes no new entry now. */
  writable: () => Leader;
  /** Resolves once a majority has confirmed a leader. */
  confirm: () => Promise<void>;
}

export async function transferLeadership(context: ReplicaContext, leader: Leader, to: string): Promise<void> {
  const { core, host, waits, wake } = context;
  if (to === core.id) return;
  checkRoom(context);
  if (!core.log.membership.voters.includes(to)) throw new TransferError(`node ${to} is not a voter`);
  // Proposals are refused during a transfer, so none is started that cannot succeed.
  if (!leader.peers.get(to)!.isHealthy(host.settings)) {
    throw new TransferError(`node ${to} is silent, or its disk refuses writes`);
  }
  if (leader.transfer?.to !== to) leader.startTransfer(to);
  wake();
  const isSettled = (): boolean =>
    core.leader === leader ? leader.transfer?.to !== to : core.leaderId !== undefined;
  await waits.until(isSettled, 5 * host.settings.electionTicks);
  if (core.leaderId !== to) throw new TransferError(`node ${to} did not take over in time`);
}

export async function changeMembership(
  context: ReplicaContext,
  leadership: Leadership,
  change: MembershipChange,
): Promise<void> {
  const { core, host, waits, wake } = context;
  const { log } = core;
  checkRoom(context);
  const startCommit = log.commitIndex;
  // A deposed leader would take its old membership as proof that the change is already in effect.
  const proposer = leadership.writable();
  await leadership.confirm();
  let obstacle = '';
  let index = 0;

  // The test and the append are one synchronous step, since several changes may be waiting.
  const start = (): boolean => {
    const leader = leadership.writable();
    if (leader !== proposer) throw new NotLeaderError(undefined, 'leadership changed meanwhile');
    obstacle = 'an earlier entry that it depends on is not committed';
    if (!leader.canChangeMembership) return false;
    const membership = changed(log.membership, change);
    if (membership === undefined) return true;
    const peer = leader.peers.get(change.nodeId);
    obstacle = 'the learner has not caught up';
    if (change.type === 'promote' && !(peer?.isHealthy(host.settings) && peer.matchIndex >= startCommit))
      return false;
    index = core.propose('membership', encodeMembership(membership));
    wake();
    return true;
  };
  if (!(await waits.until(start, host.settings.catchUpTimeoutTicks))) {
    throw new MembershipError(`cannot ${change.type} node ${change.nodeId}: ${obstacle}`);
  }
  if (index === 0) return;

  const isCommitted = (): boolean => log.commitIndex >= index && core.term === proposer.term;
  await waits.until(() => isCommitted() || core.leader !== proposer, host.settings.catchUpTimeoutTicks);
  if (!isCommitted())
    throw new OutcomeUnknownError('the membership change is logged, but not known to be committed');
}

export async function cutLog(
  { core, store, host, waits, wake }: ReplicaContext,
  throughIndex: number,
): Promise<void> {
  const index = Math.min(throughIndex, core.appliedIndex);
  core.cutLog(index);
  wake();
  if (!(await waits.until(() => store.sweptIndex >= index, host.settings.catchUpTimeoutTicks))) {
    throw new OutcomeUnknownError('the disk has not deleted the cut entries in time');
  }
}

function checkRoom({ waits }: ReplicaContext): void {
  if (waits.size >= MAX_WAITS) throw new BacklogFullError(`${MAX_WAITS} operations are already waiting`);
}
