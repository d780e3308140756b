import { encodeMembership, type Membership } from './membership';

export interface Position {
  index: number;
  term: number;
}

/** The order is part of the stored and the wire format. */
export const ENTRY_KINDS = ['command', 'noop', 'membership'] as const;

export interface Entry extends Position {
  kind: (typeof ENTRY_KINDS)[number];
  data: Uint8Array;
}

/** All that Raft must know of a prefix of the log once its entries are gone. */
export interface Prefix extends Position {
  membership: Membership;
}

/** The log without its entries' data, so that a restart reads no entry until it needs one. */
export interface LogOutline {
  /** Entries up to here are cut. */
  base: Prefix;
  lastIndex: number;
  commitIndex: number;
  /** The data size of the entries after `base`. */
  bytes: number;
  /** The first entry of each term after the base's. */
  termStarts: Position[];
  memberships: { index: number; membership: Membership }[];
}

/** Written whole with every batch of entries, so a write never depends on whether a failed one reached the disk. */
export interface DurableState {
  term: number;
  votedFor: string | undefined;
  log: LogOutline;
  /** Snapshots that the state machine may hold. After a crash its applied index tells which one, if any. */
  installs: Prefix[];
  /** Where this node's log ended when it was last erased. It still votes as if it had those entries. */
  erased: Position | undefined;
}

export interface LogWrite {
  state: DurableState;
  entries: Entry[];
}

export function emptyState(): DurableState {
  const base = { index: 0, term: 0, membership: { voters: [], learners: [] } };
  return {
    term: 0,
    votedFor: undefined,
    log: { base, lastIndex: 0, commitIndex: 0, bytes: 0, termStarts: [], memberships: [] },
    installs: [],
    erased: undefined,
  };
}

export const FOUNDING_TERM = 1;

/** Every founder starts with the same committed first entry, from which later members learn who founded it. */
export function founding(state: DurableState, membership: Membership): LogWrite {
  const position = { index: 1, term: FOUNDING_TERM };
  const data = encodeMembership(membership);
  const log = {
    base: state.log.base,
    lastIndex: 1,
    commitIndex: 1,
    bytes: data.length,
    termStarts: [position],
    memberships: [{ index: 1, membership }],
  };
  return {
    state: { ...state, term: Math.max(state.term, FOUNDING_TERM), log },
    entries: [{ ...position, kind: 'membership', data }],
  };
}

/** What outlives a removed replica, so that the node breaks no promise if it joins the group again. */
export function erasure(state: DurableState): DurableState {
  const { lastIndex, termStarts, base } = state.log;
  const last = { index: lastIndex, term: (termStarts.at(-1) ?? base).term };
  const erased = state.erased && compareLogs(state.erased, last) > 0 ? state.erased : last;
  return { ...emptyState(), term: state.term, votedFor: state.votedFor, erased };
}

/** Positive if a log that ends at `a` is more up to date than one that ends at `b` (paper, section 5.4.1). */
export function compareLogs(a: Position, b: Position): number {
  return a.term - b.term || a.index - b.index;
}
