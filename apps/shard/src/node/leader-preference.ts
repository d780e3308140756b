import type { RaftGroup } from '@nearcast/raft';

/** A transfer holds up writes, so one that failed is not tried again for this long. */
const RETRY_AFTER_MS = 10_000;

/** Hands a group's leadership back to the node that should have it, which keeps leaders spread evenly. */
export class LeaderPreference {
  private lastSeen: { term: number; commitIndex: number } | undefined;
  private notBefore = 0;

  constructor(private readonly group: RaftGroup<unknown>) {}

  /** Called at intervals. The node must have kept up with the log since the call before. */
  async yieldTo(nodeId: string | undefined): Promise<void> {
    const { role, term, leaderId, commitIndex, membership, peers } = this.group.status();
    const { lastSeen } = this;
    this.lastSeen = role === 'leader' ? { term, commitIndex } : undefined;
    if (role !== 'leader' || lastSeen?.term !== term || performance.now() < this.notBefore) return;
    if (nodeId === undefined || nodeId === leaderId || !membership.voters.includes(nodeId)) return;
    const matchIndex = peers.find((peer) => peer.id === nodeId)?.matchIndex ?? 0;
    if (matchIndex === 0 || matchIndex < lastSeen.commitIndex) return;
    this.notBefore = performance.now() + RETRY_AFTER_MS;
    await this.group.transferLeadership(nodeId);
  }
}
