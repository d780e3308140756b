import { invariant } from '../errors';
import type { RaftLog } from './log';
import { hasMajority, majorityValue, type Membership, membersOf } from './membership';
import type { Action, Message, MessageOf } from './messages';
import { Progress } from './progress';
import type { Settings } from './settings';
import type { Entry } from './state';

const MAX_PENDING_READS = 4096;
/** A snapshot outlasts a pause of the follower that is this many election timeouts long. */
const SNAPSHOT_PATIENCE = 10;

/** One term of leadership: replication, commitment, read confirmation and handing over. */
export class Leader {
  readonly peers = new Map<string, Progress>();
  /** The index of this term's no-op. Until it commits, the leader does not know what is committed. */
  readonly firstIndex: number;
  transfer: { to: string; ticksLeft: number; due: boolean } | undefined;
  /** While there are no peers: no other node has seen an entry after this one. */
  private sharedIndex: number;
  private round = 0;
  private heartbeatDue = true;
  /** In rising order of the heartbeat round that must be answered first. */
  private readonly reads: { from: string; id: number; round: number }[] = [];
  private tracked: { latest: Membership; committed: Membership } | undefined;

  constructor(
    private readonly id: string,
    readonly term: number,
    private readonly log: RaftLog,
    private readonly settings: Settings,
    private readonly emit: (action: Action) => void,
  ) {
    this.firstIndex = this.sharedIndex = log.lastIndex + 1;
    this.trackMembers();
    this.append('noop', new Uint8Array(0));
  }

  /** One change at a time, and none before this term has committed, or two majorities might not overlap. */
  get canChangeMembership(): boolean {
    return this.log.commitIndex >= Math.max(this.firstIndex, this.log.membershipIndex);
  }

  /** Entries after this index exist on this node alone. */
  get lastSharedIndex(): number {
    return this.peers.size > 0 ? this.log.lastIndex : this.sharedIndex;
  }

  /** Whether so many voters report a disk that refuses writes that the rest are no majority. */
  get lacksDisks(): boolean {
    return !hasMajority(this.log.membership, (id) => this.peers.get(id)?.diskFailing !== true);
  }

  append(kind: Entry['kind'], data: Uint8Array): number {
    const index = this.log.lastIndex + 1;
    this.log.append({ index, term: this.term, kind, data });
    if (kind === 'membership') this.trackMembers();
    return index;
  }

  /** Returns false once a majority has been silent for too long (check-quorum). */
  tick(heartbeat: boolean): boolean {
    const { electionTicks } = this.settings;
    for (const peer of this.peers.values()) {
      peer.tick();
      if (peer.flow.state === 'snapshotting' && peer.silentTicks > SNAPSHOT_PATIENCE * electionTicks) {
        this.snapshotEnded(peer, undefined);
      }
    }
    if (this.transfer && --this.transfer.ticksLeft <= 0) this.transfer = undefined;
    if (heartbeat) {
      this.heartbeatDue = true;
      if (this.transfer) this.transfer.due = true;
    }
    const isHeard = (id: string): boolean =>
      id === this.id || this.peers.get(id)!.silentTicks < 2 * electionTicks;
    return hasMajority(this.log.membership, isHeard);
  }

  receive(from: string, message: MessageOf<'appendAck' | 'appendReject' | 'heartbeatAck' | 'read'>): void {
    const peer = this.peers.get(from);
    if (peer === undefined || ('session' in message && message.session !== peer.session)) return;
    switch (message.type) {
      case 'appendAck':
        invariant(message.index <= this.log.lastIndex, 'a follower acknowledges only what the leader has');
        peer.silentTicks = 0;
        peer.acknowledged(message.index);
        this.advanceCommit();
        return;
      case 'appendReject':
        peer.rejected(message.prevIndex, this.log.lastPossibleMatch(message.hintIndex, message.hintTerm));
        return;
      case 'heartbeatAck':
        peer.silentTicks = 0;
        if (message.round >= peer.round) peer.diskFailing = message.diskFailing;
        peer.round = Math.max(peer.round, message.round);
        // An append or its answer may be lost. An empty one finds out, without sending the data twice.
        if (peer.stalledTicks >= 2 * this.settings.heartbeatTicks) this.probe(peer);
        return;
      case 'read':
        this.read(from, message.id, message.urgent);
    }
  }

  /** ReadIndex (thesis, section 6.4): all reads that wait share the next round of heartbeats. */
  read(from: string, id: number, urgent: boolean): void {
    if (this.reads.length >= MAX_PENDING_READS) this.reads.shift();
    this.reads.push({ from, id, round: this.round + 1 });
    this.heartbeatDue ||= urgent;
  }

  advanceCommit(): void {
    const { log } = this;
    const index = majorityValue(log.membership, (id) =>
      id === this.id ? log.syncedIndex : this.peers.get(id)!.matchIndex,
    );
    // An earlier term's entry can be replaced even though a majority has it (paper, Figure 8).
    if (index >= this.firstIndex) log.commitTo(index);
    this.trackMembers();
  }

  /** Sends what the events since the last call have made due, so that they share messages. */
  flush(): void {
    for (const peer of this.peers.values()) this.replicate(peer);
    if (this.heartbeatDue) this.sendHeartbeats();
    for (const peer of this.peers.values()) this.tellCommit(peer);
    this.confirmReads();

    // With every entry committed first, a transfer leaves no proposal in doubt.
    const { transfer, log } = this;
    if (
      transfer?.due &&
      Math.min(this.peers.get(transfer.to)?.matchIndex ?? 0, log.commitIndex) === log.lastIndex
    ) {
      transfer.due = false;
      this.send(transfer.to, { type: 'timeoutNow', term: this.term });
    }
  }

  startTransfer(to: string): void {
    this.transfer = { to, ticksLeft: 2 * this.settings.electionTicks, due: true };
  }

  /** The best voter to take over, if the healthy ones can elect it without this node. */
  successor(): string | undefined {
    const { membership } = this.log;
    const isHealthy = (id: string): boolean => this.peers.get(id)?.isHealthy(this.settings) ?? false;
    if (!hasMajority(membership, isHealthy)) return undefined;
    const matchOf = (id: string): number => this.peers.get(id)!.matchIndex;
    return membership.voters.filter(isHealthy).sort((a, b) => matchOf(b) - matchOf(a))[0];
  }

  /** No follower needs the entries up to here, or it is too far behind to keep them for. */
  cutIndex(): number {
    const { log, settings } = this;
    let index = log.commitIndex;
    for (const peer of this.peers.values()) {
      if (peer.matchIndex >= index) continue;
      const floor =
        peer.flow.state === 'snapshotting' || peer.isHealthy(settings)
          ? log.tailStart(settings.catchUpBytes, settings.catchUpEntries)
          : log.tailStart(settings.tailBytes, settings.tailEntries);
      index = Math.min(index, Math.max(peer.matchIndex, floor));
    }
    return index;
  }

  /** `entries` is empty if they could not be read. */
  entriesLoaded(to: string, entries: Entry[]): void {
    const peer = this.peers.get(to);
    if (peer?.flow.state !== 'streaming') return;
    peer.flow.loading = false;
    const isWanted = entries[0]?.index === peer.nextIndex && peer.nextIndex > this.log.base.index;
    if (isWanted && peer.hasRoom(this.settings)) this.sendAppend(peer, entries);
  }

  /** `index` is that of the installed snapshot. Without one, a probe shows whether only the answer was lost. */
  snapshotEnded(peer: Progress, index: number | undefined): void {
    peer.probeAfter(index ?? this.log.base.index);
    if (index === undefined) peer.pauseTicks = this.settings.retryTicks;
  }

  /** A node that is being removed is served until its removal commits, so that it usually learns of it. */
  private trackMembers(): void {
    const { membership: latest, committedMembership: committed, lastIndex } = this.log;
    if (this.tracked?.latest === latest && this.tracked.committed === committed) return;
    this.tracked = { latest, committed };
    const ids = new Set([...membersOf(latest), ...membersOf(committed)]);
    ids.delete(this.id);
    for (const peer of this.peers.values()) {
      if (ids.has(peer.id)) continue;
      this.tellCommit(peer);
      this.peers.delete(peer.id);
      this.sharedIndex = lastIndex;
    }
    for (const id of ids)
      if (!this.peers.has(id)) this.peers.set(id, new Progress(id, lastIndex, lastIndex + 1));
  }

  private replicate(peer: Progress): void {
    const { log, settings } = this;
    if (peer.flow.state === 'snapshotting') return;
    if (peer.nextIndex <= log.base.index) {
      if (peer.pauseTicks > 0 || !peer.isHealthy(settings)) return;
      peer.flow = { state: 'snapshotting' };
      this.emit({ type: 'sendSnapshot', to: peer.id });
    } else if (peer.flow.state === 'probing') {
      if (peer.flow.due) this.probe(peer);
      peer.flow.due = false;
    } else {
      while (peer.nextIndex <= log.lastIndex && peer.hasRoom(settings)) {
        const fromIndex = peer.nextIndex;
        const throughIndex = Math.min(log.lastIndex, fromIndex + settings.appendEntries - 1);
        const entries = log.cached(fromIndex, throughIndex, settings.appendBytes);
        if (entries) {
          this.sendAppend(peer, entries);
        } else {
          peer.flow.loading = true;
          this.emit({
            type: 'loadEntries',
            to: peer.id,
            fromIndex,
            throughIndex: Math.min(throughIndex, log.syncedIndex),
          });
        }
      }
    }
  }

  private probe(peer: Progress): void {
    if (peer.flow.state === 'snapshotting' || peer.nextIndex <= this.log.base.index) return;
    peer.stalledTicks = 0;
    this.sendAppend(peer, []);
  }

  private sendAppend(peer: Progress, entries: Entry[]): void {
    const prevIndex = peer.nextIndex - 1;
    this.send(peer.id, {
      type: 'append',
      term: this.term,
      session: peer.session,
      prevIndex,
      prevTerm: this.log.termAt(prevIndex)!,
      commit: this.log.commitIndex,
      entries,
    });
    if (entries.length === 0) return;
    const bytes = entries.reduce((sum, entry) => sum + entry.data.length, 0);
    peer.sent(prevIndex + entries.length, bytes);
  }

  private sendHeartbeats(): void {
    this.heartbeatDue = false;
    const round = ++this.round;
    const cutIndex = this.cutIndex();
    for (const peer of this.peers.values()) {
      this.send(peer.id, { type: 'heartbeat', term: this.term, round, ...this.commitFor(peer), cutIndex });
    }
  }

  private tellCommit(peer: Progress): void {
    if (Math.min(peer.matchIndex, this.log.commitIndex) <= peer.toldCommit) return;
    this.send(peer.id, { type: 'commit', term: this.term, ...this.commitFor(peer) });
  }

  private commitFor(peer: Progress): { commit: number; commitTerm: number } {
    const commit = (peer.toldCommit = Math.min(peer.matchIndex, this.log.commitIndex));
    return { commit, commitTerm: this.log.termAt(commit) ?? 0 };
  }

  private confirmReads(): void {
    const index = this.log.commitIndex;
    if (this.reads.length === 0 || index < this.firstIndex) return;
    const answered = majorityValue(this.log.membership, (id) =>
      id === this.id ? this.round : this.peers.get(id)!.round,
    );
    while (this.reads[0] && this.reads[0].round <= answered) {
      const { from, id } = this.reads.shift()!;
      if (from === this.id) this.emit({ type: 'readConfirmed', id, index });
      else this.send(from, { type: 'readReply', term: this.term, id, index });
    }
  }

  private send(to: string, message: Message): void {
    this.emit({ type: 'send', to, message });
  }
}
