import { MembershipError } from '../errors';

/** Learners receive the log, and count toward no majority. */
export interface Membership {
  voters: string[];
  learners: string[];
}

export interface MembershipChange {
  type: 'addLearner' | 'promote' | 'remove';
  nodeId: string;
}

export function membersOf(membership: Membership): string[] {
  return [...membership.voters, ...membership.learners];
}

/** The highest value that a majority of the voters has reached. */
export function majorityValue(membership: Membership, valueOf: (voter: string) => number): number {
  const values = membership.voters.map(valueOf).sort((a, b) => b - a);
  return values[values.length >> 1] ?? 0;
}

export function hasMajority(membership: Membership, agrees: (voter: string) => boolean): boolean {
  return 2 * membership.voters.filter(agrees).length > membership.voters.length;
}

/** The membership after a change, or undefined if the change is already in effect. */
export function changed(membership: Membership, change: MembershipChange): Membership | undefined {
  const { voters, learners } = membership;
  const { nodeId } = change;
  const isMember = membersOf(membership).includes(nodeId);
  const others = (ids: string[]): string[] => ids.filter((id) => id !== nodeId);
  switch (change.type) {
    case 'addLearner':
      return isMember ? undefined : { voters, learners: [...learners, nodeId] };
    case 'promote':
      if (!isMember)
        throw new MembershipError(`node ${nodeId} must be added as a learner before it is promoted`);
      return voters.includes(nodeId)
        ? undefined
        : { voters: [...voters, nodeId], learners: others(learners) };
    case 'remove':
      if (others(voters).length === 0) throw new MembershipError(`node ${nodeId} is the last voter`);
      return isMember ? { voters: others(voters), learners: others(learners) } : undefined;
  }
}

export function encodeMembership({ voters, learners }: Membership): Uint8Array {
  return Buffer.from(JSON.stringify({ voters, learners }));
}

export function decodeMembership(data: Uint8Array): Membership {
  return JSON.parse(Buffer.from(data).toString()) as Membership;
}
