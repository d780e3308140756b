import type { Membership, MembershipChange } from '../core/membership';

export interface Command {
  index: number;
  data: Uint8Array;
}

export interface StateMachine<Result> {
  /** The last log index whose effect is on disk. */
  readonly appliedIndex: number;
  /**
   * Resolves, with one result a command, once the effects and appliedIndex = throughIndex are on disk. Calls
   * come one at a time, and `commands` may be empty. A rejection with StoreWriteError must have changed
   * nothing, and is tried again later; any other stops the replica. To bound its memory it may apply only the first
   * commands, at least one. It then gives their results alone, and appliedIndex is the index of the last of them.
   */
  apply(commands: readonly Command[], throughIndex: number): Promise<Result[]>;
  /** Called between applies. The snapshot is of appliedIndex at that moment, and is read while applies go on. */
  openSnapshot(): Promise<{ chunks: AsyncIterable<Uint8Array>; close(): Promise<void> }>;
  /** Gets the same chunks, between applies. Atomic: if `chunks` throws or the process dies, the old state stays. */
  installSnapshot(index: number, chunks: AsyncIterable<Uint8Array>): Promise<void>;
}

/** `bulk` packets carry entries. `control` packets carry the rest, and must never queue behind them. */
export type Lane = 'control' | 'bulk';

export interface RaftTransport {
  /** Delivers to the peer's RaftHost.receive. Packets may be lost, repeated or reordered. Must not throw. */
  send(to: string, packet: Uint8Array, lane: Lane): void;
  /** Resolves with what the peer's RaftHost.receiveSnapshotChunk returned, or rejects; the piece is then sent again. */
  sendSnapshotChunk(to: string, chunk: Uint8Array, groupId: number): Promise<Uint8Array>;
}

export interface RaftStatus {
  /** `learner` is any replica without a vote, also one that is not yet or no longer a member. */
  role: 'leader' | 'follower' | 'candidate' | 'learner' | 'stopped';
  term: number;
  leaderId: string | undefined;
  commitIndex: number;
  appliedIndex: number;
  /** The latest in this replica's log, which may not be committed. */
  membership: Membership;
  /** Whether it has applied all that was committed when it first met a leader. */
  caughtUp: boolean;
  /** Empty unless this is the leader. A healthy peer has answered lately, and its disk takes writes. */
  peers: { id: string; matchIndex: number; healthy: boolean }[];
  /** Why the replica stopped, or the StoreWriteError that it is waiting out. */
  failure?: Error;
}

export interface RaftGroup<Result> {
  /**
   * Leader only. Resolves with the machine's result once applied here. `data` must not change afterwards.
   * After NotLeaderError or BacklogFullError the command is never applied; after OutcomeUnknownError or
   * StoreWriteError it may be.
   */
  propose(data: Uint8Array): Promise<Result>;
  /**
   * Resolves once this replica's state holds every write acknowledged before the call. Rejects with
   * NotLeaderError when no leader confirms that in time, or when this replica cannot catch up.
   */
  read(): Promise<void>;
  /** An upper bound on how old this replica's state is, without asking anyone; Infinity if unknown. */
  stalenessMs(): number;
  status(): RaftStatus;
  /** Fires when role, term, leader, membership or caughtUp change. Returns the function that unsubscribes. */
  onChange(listener: () => void): () => void;
  /** Leader only. Resolves once `to` leads, or rejects with TransferError. Proposals are refused meanwhile. */
  transferLeadership(to: string): Promise<void>;
  /**
   * Leader only. Resolves once the change is committed, or at once if it already was. Waits its turn behind
   * another change, and for a learner to catch up before promoting it; else rejects with MembershipError.
   */
  changeMembership(change: MembershipChange): Promise<void>;
  /** Deletes applied entries, by default all, from this replica's log. A follower that needed one gets a snapshot. */
  cutLog(throughIndex?: number): Promise<void>;
}

export type RaftEvent =
  | { type: 'changed'; groupId: number; role: RaftStatus['role']; term: number; leaderId: string | undefined }
  | { type: 'snapshotSent' | 'snapshotInstalled'; groupId: number; peerId: string; index: number }
  | { type: 'snapshotFailed'; groupId: number; peerId: string; error: Error }
  | { type: 'diskFailing' | 'stopped'; groupId: number; error: Error }
  | { type: 'diskRecovered'; groupId: number }
  | { type: 'badPacket'; error: Error };
