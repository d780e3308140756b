import { BacklogFullError, NotLeaderError, OutcomeUnknownError, type RaftGroup } from '@nearcast/raft';
import { StoreWriteError } from '@nearcast/store';
import { Call } from '../call';
import { Status, StatusError } from '../status';
import { stepTowardsMembers } from './converge';

/** How long a write waits for room in the log's backlog before its caller is told to slow down. */
const BACKLOG_PATIENCE_MS = 5000;
const BACKLOG_PAUSE_MS = 20;
const RETRY_DELAY_MS = 1000;

/** A Raft group as a service uses it: under a call's deadline, with errors that callers can act on. */
export class Consensus<Result> {
  /** The terms whose leader this replica has come to know since it was opened. */
  elections = 0;

  constructor(readonly group: RaftGroup<Result>) {
    let lastLedTerm = 0;
    const count = (): void => {
      const { leaderId, term } = group.status();
      if (leaderId === undefined || term === lastLedTerm) return;
      lastLedTerm = term;
      this.elections++;
    };
    group.onChange(count);
    count();
  }

  get leads(): boolean {
    return this.group.status().role === 'leader';
  }

  expectLeader(): void {
    const { role, leaderId } = this.group.status();
    if (role !== 'leader') throw notLeader(leaderId);
  }

  async propose(command: Uint8Array, call: Call): Promise<Result> {
    for (let waitedMs = 0; ; waitedMs += BACKLOG_PAUSE_MS) {
      call.throwIfDone();
      try {
        return await call.race(this.group.propose(command));
      } catch (error) {
        if (!(error instanceof BacklogFullError) || waitedMs >= BACKLOG_PATIENCE_MS)
          throw this.translate(error);
      }
      await call.sleep(BACKLOG_PAUSE_MS);
    }
  }

  /** Resolves once this replica holds every write that was acknowledged before. Raft bounds the wait. */
  read(): Promise<void> {
    return this.group.read().catch((error: unknown) => {
      throw this.translate(error);
    });
  }

  /** On a leader, takes one step towards exactly these members. Returns whether the group has them. One at a time. */
  converge(voters: readonly string[], learner?: string): Promise<boolean> {
    this.expectLeader();
    return stepTowardsMembers(this.group, voters, learner).catch((error: unknown) => {
      throw this.translate(error);
    });
  }

  /**
   * Runs `lead` for each term in which this replica leads, under a call that is cancelled when the term ends.
   * Returns a function that stops doing so.
   */
  whileLeading(lead: (term: Call) => void): () => void {
    let current: { term: number; call: Call } | undefined;
    const update = (): void => {
      const { role, term } = this.group.status();
      if (current !== undefined && (role !== 'leader' || term !== current.term)) {
        current.call.cancel();
        current = undefined;
      }
      if (current === undefined && role === 'leader') {
        current = { term, call: new Call() };
        lead(current.call);
      }
    };
    const unsubscribe = this.group.onChange(update);
    update();
    return () => {
      unsubscribe();
      current?.call.cancel();
    };
  }

  private translate(error: unknown): unknown {
    const retryable = { retryDelayMs: RETRY_DELAY_MS, cause: error };
    if (error instanceof NotLeaderError) return notLeader(error.leaderId);
    if (error instanceof OutcomeUnknownError) {
      return new StatusError(Status.UNAVAILABLE, 'its leader changed during the write', { cause: error });
    }
    if (error instanceof BacklogFullError) {
      return new StatusError(
        Status.RESOURCE_EXHAUSTED,
        'writes arrive faster than they are stored',
        retryable,
      );
    }
    if (error instanceof StoreWriteError) {
      // With other voters the leader hands over, and the caller's retry finds the new one.
      const code =
        this.group.status().membership.voters.length > 1 ? Status.UNAVAILABLE : Status.RESOURCE_EXHAUSTED;
      return new StatusError(code, `the disk refuses writes: ${error.message}`, retryable);
    }
    return error;
  }
}

function notLeader(leaderId: string | undefined): StatusError {
  const message =
    leaderId === undefined
      ? 'it has no leader; a majority of its replicas must be up and reach each other'
      : `its leader, node ${leaderId}, does not answer`;
  return new StatusError(Status.UNAVAILABLE, message, { reason: 'not-leader', leaderId });
}
