import { invariant } from '../errors';
import { ElectionTimer } from './election-timer';
import { Leader } from './leader';
import { RaftLog } from './log';
import { hasMajority } from './membership';
import type { Action, Message, MessageOf } from './messages';
import type { Settings } from './settings';
import { compareLogs, type DurableState, type Entry, FOUNDING_TERM } from './state';
import type { LogWrite, Position, Prefix } from './state';
import { WriteGate } from './write-gate';

type Role =
  | { name: 'follower'; leaderId: string | undefined }
  | { name: 'preCandidate' | 'candidate'; grants: Set<string> }
  | { name: 'leader'; leader: Leader };

export interface CoreOptions {
  id: string;
  state: DurableState;
  appliedIndex: number;
  settings: Settings;
  /** Uniform in [0, 1). */
  random: () => number;
}

const MAX_INSTALLS = 8;

/**
 * One replica's consensus state, with no I/O and no clock. Messages, ticks and the outcomes of disk writes go
 * in; `takeActions`, `takeWrite` and `applicableIndex` say what to send, store and apply.
 *
 * The core runs ahead of its disk. Only votes and acknowledgements of entries wait for it.
 */
export class RaftCore {
  readonly id: string;
  readonly log: RaftLog;
  term: number;
  role: Role = { name: 'follower', leaderId: undefined };
  /** Invariant: log.base.index <= appliedIndex <= applicableIndex. */
  appliedIndex: number;
  /** What the last successful write stored. */
  synced: DurableState;
  logFailing = false;
  /** Set by the driver while the state machine's disk refuses writes. */
  machineFailing = false;

  private votedFor: string | undefined;
  private installs: Prefix[];
  private readonly settings: Settings;
  private readonly timer: ElectionTimer;
  private readonly gate = new WriteGate();
  private actions: Action[] = [];
  private leaderCutIndex = 0;
  private ticksSinceCut = 0;

  constructor({ id, state, appliedIndex, settings, random }: CoreOptions) {
    this.id = id;
    this.settings = settings;
    this.synced = state;
    this.term = state.term;
    this.votedFor = state.votedFor;
    this.installs = state.installs;
    this.log = new RaftLog(state.log);
    this.appliedIndex = appliedIndex;
    this.timer = new ElectionTimer(settings.electionTicks, random);

    const installed = state.installs.find(({ index }) => index === appliedIndex);
    if (installed) this.snapshotInstalled(installed);
    if (this.log.termAt(appliedIndex) === undefined) {
      throw new Error(
        `the state is at index ${appliedIndex}, but the log runs from ${this.log.base.index} to ` +
          `${this.log.lastIndex}: one of them was lost or replaced, so this replica must be rebuilt`,
      );
    }
    this.log.commitTo(appliedIndex);

    const isFirstFounder = this.term === FOUNDING_TERM && this.log.membership.voters[0] === id;
    if ((this.isSoleVoter || isFirstFounder) && this.canCampaign) this.askForPreVotes();
  }

  get leader(): Leader | undefined {
    return this.role.name === 'leader' ? this.role.leader : undefined;
  }

  get leaderId(): string | undefined {
    if (this.role.name === 'follower') return this.role.leaderId;
    return this.leader && this.id;
  }

  /** Not so for an erased node that passes, as it catches up, through the time when it was. */
  get isSoleVoter(): boolean {
    const { voters } = this.log.membership;
    return voters.length === 1 && voters[0] === this.id && this.deservesVote(this.log.last);
  }

  /** Applying waits for this node's own disk, so that its state is never ahead of its log. */
  get applicableIndex(): number {
    return Math.min(this.log.commitIndex, this.log.syncedIndex);
  }

  /** Whether this is a sole voter that has applied every entry that anyone may have seen applied. */
  get isCurrentAlone(): boolean {
    if (!this.isSoleVoter) return false;
    const { leader, log, appliedIndex } = this;
    if (leader === undefined) return appliedIndex >= log.lastIndex;
    return appliedIndex >= Math.max(leader.firstIndex - 1, Math.min(log.commitIndex, leader.lastSharedIndex));
  }

  /** The driver chooses the `heartbeat` ticks, so that all groups of a host share packets. */
  tick(heartbeat: boolean): void {
    this.ticksSinceCut++;
    this.trimLog();
    const { leader } = this;
    if (leader === undefined) {
      if (!this.timer.tick()) return;
      if (!this.canCampaign) this.role = { name: 'follower', leaderId: undefined };
      else if (this.isVoteSynced) this.askForPreVotes();
    } else if (!leader.tick(heartbeat)) {
      this.becomeFollower();
    } else if ((this.logFailing || this.machineFailing) && !leader.transfer) {
      const successor = leader.successor();
      if (successor !== undefined) leader.startTransfer(successor);
    }
  }

  receive(from: string, message: Message): void {
    if (!this.admit(from, message)) return;
    switch (message.type) {
      case 'preVote': {
        this.onPreVote(from, message);
        return;
      }
      case 'preVoteGrant':
        if (message.term === this.term + 1) this.countGrant('preCandidate', from);
        return;
      case 'vote': {
        this.onVote(from, message);
        return;
      }
      case 'voteGrant': {
        this.countGrant('candidate', from);
        return;
      }
      case 'timeoutNow':
        if (this.canCampaign) this.askForVotes(true);
        return;
      case 'append': {
        this.onAppend(from, message);
        return;
      }
      case 'heartbeat':
      case 'commit': {
        this.onCommitNotice(from, message);
        return;
      }
      case 'readReply':
        this.actions.push({ type: 'readConfirmed', id: message.id, index: message.index });
        return;
      case 'stale':
        return;
      default:
        this.leader?.receive(from, message);
        this.leaveIfRemoved();
    }
  }

  /** Leader only. Returns the entry's index. */
  propose(kind: Entry['kind'], data: Uint8Array): number {
    const { leader } = this;
    invariant(leader !== undefined, 'only a leader proposes');
    invariant(kind !== 'membership' || leader.canChangeMembership, 'memberships change one at a time');
    this.gate.dirty = true;
    return leader.append(kind, data);
  }

  /** Asks for a `readConfirmed` action. The request can be lost, and the driver then makes another. */
  read(id: number, urgent: boolean): void {
    const { leader, leaderId, term } = this;
    if (leader) leader.read(this.id, id, urgent);
    else if (leaderId !== undefined) this.send(leaderId, { type: 'read', term, id, urgent });
  }

  takeActions(): Action[] {
    this.leader?.flush();
    return this.actions.splice(0);
  }

  /** The next atomic write, if one is due and none is under way. */
  takeWrite(): LogWrite | undefined {
    if (!this.gate.dirty || this.gate.writing) return undefined;
    this.gate.begin();
    const { outline, entries } = this.log.takeUnsynced();
    const { term, votedFor, installs } = this;
    return { state: { term, votedFor, log: outline, installs, erased: this.synced.erased }, entries };
  }

  writeSucceeded({ state }: LogWrite): void {
    // The time that our own disk took to store a vote is not held against the election.
    if (!this.isVoteSynced && this.leaderId === undefined) this.timer.restart();
    this.synced = state;
    this.logFailing = false;
    this.log.markSynced();
    for (const { to, message } of this.gate.succeed()) this.send(to, message);
    this.leader?.advanceCommit();
    this.leaveIfRemoved();
  }

  /** The write may or may not be on disk. The next one covers all of it again. */
  writeFailed(): void {
    this.logFailing = true;
    this.gate.fail();
    // Entries that no other node has seen can be withdrawn, so that a refused write does not appear later.
    const { leader, log } = this;
    if (leader) log.truncateAfter(Math.max(log.syncedIndex, leader.lastSharedIndex));
  }

  applied(index: number): void {
    invariant(index <= this.applicableIndex, 'only committed entries are applied');
    this.appliedIndex = index;
    this.trimLog();
  }

  /** Cuts the log behind the applied state, whoever may still need it. */
  cutLog(index: number): void {
    this.ticksSinceCut = 0;
    if (index > this.log.base.index) this.startLogAfter(this.log.prefixAt(index));
  }

  /** Returns whether a snapshot's sender is the leader. */
  admitSnapshot(from: string, term: number): boolean {
    if (term < this.term) return false;
    if (term > this.term) this.enterTerm(term);
    this.follow(from);
    return true;
  }

  /** The state machine may install the snapshot once `synced.installs` has it. */
  expectSnapshot(prefix: Prefix): void {
    this.installs = [...this.installs.filter(({ index }) => index !== prefix.index), prefix].slice(
      -MAX_INSTALLS,
    );
    this.gate.dirty = true;
  }

  snapshotInstalled(prefix: Prefix): void {
    this.appliedIndex = prefix.index;
    this.startLogAfter(prefix);
  }

  private get isVoteSynced(): boolean {
    return this.synced.term === this.term && this.synced.votedFor === this.votedFor;
  }

  /** A voter whose removal is not known to be committed may be the only one that can win (thesis, 4.2.2). */
  private get canCampaign(): boolean {
    const { log, id } = this;
    if (this.logFailing || !this.deservesVote(log.last)) return false;
    return log.membership.voters.includes(id) || log.committedMembership.voters.includes(id);
  }

  private get hasLiveLeader(): boolean {
    return this.leader !== undefined || (this.leaderId !== undefined && this.timer.isRecent);
  }

  /** Applies the rules on terms, and returns whether the message is still of use. */
  private admit(from: string, message: Message): boolean {
    if (message.type === 'preVote' || message.type === 'preVoteGrant') return true;
    if (message.term > this.term) {
      if (message.type === 'vote' && !message.forced && this.hasLiveLeader) return false;
      this.enterTerm(message.term);
    }
    if (message.term === this.term) return true;
    if (message.type === 'heartbeat') this.send(from, { type: 'stale', term: this.term });
    return false;
  }

  private enterTerm(term: number): void {
    this.term = term;
    this.votedFor = undefined;
    this.gate.dirty = true;
    this.gate.discard();
    this.becomeFollower();
  }

  private becomeFollower(): void {
    this.role = { name: 'follower', leaderId: undefined };
    this.timer.awaitLeader();
  }

  private follow(leaderId: string): void {
    invariant((this.leaderId ?? leaderId) === leaderId, 'a term has one leader');
    if (this.leaderId === undefined) {
      this.role = { name: 'follower', leaderId };
      this.timer.awaitLeader();
    }
    this.timer.leaderFound();
  }

  private leaveIfRemoved(): void {
    const { leader, log } = this;
    if (!leader?.canChangeMembership || log.membership.voters.includes(this.id)) return;
    leader.flush();
    const successor = leader.successor();
    if (successor !== undefined) this.send(successor, { type: 'timeoutNow', term: this.term });
    this.becomeFollower();
  }

  private askForPreVotes(): void {
    this.role = { name: 'preCandidate', grants: new Set() };
    this.timer.awaitPreVotes();
    const { index: lastIndex, term: lastTerm } = this.log.last;
    for (const to of this.otherVoters())
      this.send(to, { type: 'preVote', term: this.term + 1, lastIndex, lastTerm });
    this.countGrant('preCandidate', this.id);
  }

  private askForVotes(forced: boolean): void {
    this.enterTerm(this.term + 1);
    this.votedFor = this.id;
    this.role = { name: 'candidate', grants: new Set() };
    this.timer.awaitVotes();
    const { term } = this;
    const { index: lastIndex, term: lastTerm } = this.log.last;
    for (const to of this.otherVoters())
      this.sendOnceSynced(to, { type: 'vote', term, lastIndex, lastTerm, forced });
    this.sendOnceSynced(this.id, { type: 'voteGrant', term });
  }

  private otherVoters(): string[] {
    return this.log.membership.voters.filter((id) => id !== this.id);
  }

  private countGrant(phase: 'preCandidate' | 'candidate', from: string): void {
    const { role } = this;
    if (role.name !== phase) return;
    role.grants.add(from);
    if (!hasMajority(this.log.membership, (id) => role.grants.has(id))) return;
    if (phase === 'preCandidate') this.askForVotes(false);
    else this.becomeLeader();
  }

  private becomeLeader(): void {
    const emit = (action: Action): void => void this.actions.push(action);
    this.role = { name: 'leader', leader: new Leader(this.id, this.term, this.log, this.settings, emit) };
    this.timer.leaderFound();
    this.gate.dirty = true;
  }

  private deservesVote(last: Position): boolean {
    const { erased } = this.synced;
    return compareLogs(last, this.log.last) >= 0 && (erased === undefined || compareLogs(last, erased) >= 0);
  }

  private onPreVote(from: string, { term, lastIndex, lastTerm }: MessageOf<'preVote'>): void {
    if (term <= this.term) {
      this.send(from, { type: 'stale', term: this.term });
      return;
    }
    const last = { index: lastIndex, term: lastTerm };
    if (this.hasLiveLeader || this.logFailing || !this.deservesVote(last)) return;
    this.send(from, { type: 'preVoteGrant', term });
    // Of two that ask at once, one gives way, or they would split the vote.
    const outranks = compareLogs(last, this.log.last) > 0 || from < this.id;
    if (this.role.name === 'preCandidate' && outranks) this.role = { name: 'follower', leaderId: undefined };
  }

  private onVote(from: string, { term, lastIndex, lastTerm }: MessageOf<'vote'>): void {
    if ((this.votedFor ?? from) !== from || this.leaderId !== undefined) return;
    if (!this.deservesVote({ index: lastIndex, term: lastTerm })) return;
    this.votedFor = from;
    this.gate.dirty = true;
    this.becomeFollower();
    this.sendOnceSynced(from, { type: 'voteGrant', term });
  }

  private onAppend(from: string, message: MessageOf<'append'>): void {
    this.follow(from);
    if (this.logFailing) return;
    const { log } = this;
    const { term, session, prevIndex, prevTerm, entries } = message;
    // What lies before the base is committed, and so matches.
    if (prevIndex >= log.base.index && log.termAt(prevIndex) !== prevTerm) {
      const hintIndex = log.lastPossibleMatch(prevIndex, prevTerm);
      const hintTerm = log.termAt(hintIndex) ?? 0;
      this.send(from, { type: 'appendReject', term, session, prevIndex, hintIndex, hintTerm });
      return;
    }
    if (log.merge(entries)) this.gate.dirty = true;
    const index = Math.max(prevIndex + entries.length, log.base.index);
    log.commitTo(Math.min(message.commit, index));
    this.sendOnceSynced(from, { type: 'appendAck', term, session, index });
  }

  private onCommitNotice(from: string, message: MessageOf<'heartbeat' | 'commit'>): void {
    this.follow(from);
    if (this.log.termAt(message.commit) === message.commitTerm) this.log.commitTo(message.commit);
    if (message.type === 'commit') return;
    this.leaderCutIndex = message.cutIndex;
    const diskFailing = this.logFailing || this.machineFailing;
    this.send(from, { type: 'heartbeatAck', term: this.term, round: message.round, diskFailing });
  }

  /** Followers keep what their leader keeps, since any of them may have to serve the slowest. */
  private trimLog(): void {
    const { log, leader, settings, appliedIndex } = this;
    const index = Math.min(appliedIndex, leader?.cutIndex() ?? this.leaderCutIndex);
    log.evict(leader ? index : appliedIndex, settings.cacheBytes, settings.backlogEntries);
    if (index <= log.base.index) return;
    const isDue =
      index - log.base.index >= settings.cutEntries ||
      log.bytesAfter(log.base.index) - log.bytesAfter(index) >= settings.cutBytes ||
      this.ticksSinceCut >= settings.cutTicks;
    if (isDue) this.cutLog(index);
  }

  private startLogAfter(prefix: Prefix): void {
    this.log.startAfter(prefix);
    this.installs = this.installs.filter(({ index }) => index > prefix.index);
    this.gate.dirty = true;
  }

  private sendOnceSynced(to: string, message: Message): void {
    if (!this.gate.hold({ to, message })) this.send(to, message);
  }

  private send(to: string, message: Message): void {
    if (to === this.id) this.receive(to, message);
    else this.actions.push({ type: 'send', to, message });
  }
}
