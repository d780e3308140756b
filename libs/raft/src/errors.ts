/** This replica cannot serve the call, and has done nothing. */
export class NotLeaderError extends Error {
  override readonly name = 'NotLeaderError';

  constructor(
    readonly leaderId?: string,
    reason = 'this replica is not the leader',
  ) {
    super(leaderId === undefined ? reason : `${reason}; try node ${leaderId}`);
  }
}

/** The entry is in a log, and may or may not be applied. */
export class OutcomeUnknownError extends Error {
  override readonly name = 'OutcomeUnknownError';
}

/** Too much is waiting to be applied. Nothing was logged. */
export class BacklogFullError extends Error {
  override readonly name = 'BacklogFullError';
}

/** The change is invalid, or cannot start yet. Nothing was logged. */
export class MembershipError extends Error {
  override readonly name = 'MembershipError';
}

/** Leadership did not reach the chosen node. */
export class TransferError extends Error {
  override readonly name = 'TransferError';
}

/** Stays on in production: a replica that finds an invariant broken stops rather than spread the damage. */
export function invariant(holds: boolean, claim: string): asserts holds {
  if (!holds) throw new Error(`Raft invariant broken: ${claim}`);
}
