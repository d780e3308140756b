import type { Entry } from './state';

/** Each carries its sender's term, but for a pre-vote and its grant, which carry the term to be contested. */
export type Message = { term: number } & (
  | { type: 'preVote'; lastIndex: number; lastTerm: number }
  | { type: 'preVoteGrant' }
  /** `forced` marks a leadership transfer, which may depose a live leader. */
  | { type: 'vote'; lastIndex: number; lastTerm: number; forced: boolean }
  | { type: 'voteGrant' }
  /** Tells a sender that its term is over. */
  | { type: 'stale' }
  | { type: 'timeoutNow' }
  /** Answers echo `session`, so one from before a node was removed and added again is not believed. */
  | { type: 'append'; session: number; prevIndex: number; prevTerm: number; commit: number; entries: Entry[] }
  | { type: 'appendAck'; session: number; index: number }
  /** The hint is the follower's last entry that could match, which skips whole terms of conflict. */
  | { type: 'appendReject'; session: number; prevIndex: number; hintIndex: number; hintTerm: number }
  /** Names the committed entry by term too, because it can overtake the appends. */
  | { type: 'commit'; commit: number; commitTerm: number }
  /** No follower needs the entries up to `cutIndex`. */
  | { type: 'heartbeat'; round: number; commit: number; commitTerm: number; cutIndex: number }
  | { type: 'heartbeatAck'; round: number; diskFailing: boolean }
  /** A read that is not urgent waits for the next regular heartbeat. */
  | { type: 'read'; id: number; urgent: boolean }
  | { type: 'readReply'; id: number; index: number }
);

export type MessageOf<Type extends Message['type']> = Extract<Message, { type: Type }>;

/** What the core asks of its driver, besides writing the log and applying it. */
export type Action =
  | { type: 'send'; to: string; message: Message }
  /** Read entries that have left the cache, and pass them to Leader.entriesLoaded. */
  | { type: 'loadEntries'; to: string; fromIndex: number; throughIndex: number }
  /** Stream the state machine to a follower, then call Leader.snapshotEnded. */
  | { type: 'sendSnapshot'; to: string }
  /** Reads up to `id` may be served once `index` is applied. */
  | { type: 'readConfirmed'; id: number; index: number };
