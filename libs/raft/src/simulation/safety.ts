import { fail } from 'node:assert';
import { crc32c } from '@node-rs/crc32';
import type { RaftCore } from '../core/core';
import type { Leader } from '../core/leader';
import { RaftLog } from '../core/log';
import { hasMajority } from '../core/membership';
import type { Message } from '../core/messages';
import { compareLogs, type DurableState, emptyState, type Entry, type Position } from '../core/state';
import type { Command } from '../driver/contracts';

/** How far one run of a replica has been checked. */
interface Checked {
  entry: Position;
  commitIndex: number;
  leader: Leader | undefined;
}

const contentOf = ({ kind, data }: Pick<Entry, 'kind' | 'data'>): string => `${kind} ${crc32c(data)}`;

/** Watches every replica of one group, and fails on the first breach of the paper's Figure 3. */
export class Safety {
  readonly leaders = new Map<number, Leader>();
  /** The term of each committed entry, by index. */
  readonly committed = [0];
  /** The highest index that was committed in each term. */
  private readonly commitsByTerm = new Map<number, number>();
  /** What each (index, term) holds and follows. If no log differs from it, Log Matching holds by induction. */
  private readonly entries = new Map<string, { content: string; prevTerm: number | undefined }>();
  private readonly votes = new Map<string, string>();
  private readonly disks = new Map<string, DurableState>();
  private readonly checked = new WeakMap<RaftCore, Checked>();

  constructor(private readonly groupId: number) {}

  get membershipChanges(): number {
    const isChange = (term: number, index: number): boolean =>
      index > 1 && this.entries.get(`${index}:${term}`)!.content.startsWith('membership');
    return this.committed.filter(isChange).length;
  }

  check(core: RaftCore): void {
    let checked = this.checked.get(core);
    if (!checked)
      this.checked.set(core, (checked = { entry: core.log.base, commitIndex: 0, leader: undefined }));
    this.disks.set(core.id, core.synced);
    this.checkLog(core, checked);
    if (core.log.commitIndex !== checked.commitIndex) this.checkCommit(core, checked);
    const { leader } = core;
    if (leader && leader !== checked.leader) {
      if (this.leaders.has(core.term)) this.breach('Election Safety', `term ${core.term} has two leaders`);
      this.leaders.set(core.term, leader);
      this.checkCompleteness(core);
    }
    checked.leader = leader;
  }

  sent(from: string, to: string, message: Message): void {
    if (message.type !== 'vote' && message.type !== 'voteGrant') return;
    const choice = message.type === 'vote' ? from : to;
    const ballot = `${from} in term ${message.term}`;
    if ((this.votes.get(ballot) ?? choice) !== choice)
      this.breach('Election Safety', `${ballot} voted twice`);
    this.votes.set(ballot, choice);
  }

  /** Called for each entry that a log gains, and for each that is on disk when a replica opens. */
  stored(nodeId: string, entry: Entry, prevTerm: number | undefined): void {
    const key = `${entry.index}:${entry.term}`;
    const content = contentOf(entry);
    const known = this.entries.get(key) ?? { content, prevTerm };
    if (known.content !== content || known.prevTerm !== prevTerm) {
      this.breach(
        'Log Matching',
        `${nodeId} differs at or before entry ${entry.index} of term ${entry.term}`,
      );
    }
    this.entries.set(key, known);
  }

  applying(nodeId: string, afterIndex: number, commands: readonly Command[], throughIndex: number): void {
    const given = new Map(commands.map(({ index, data }) => [index, contentOf({ kind: 'command', data })]));
    for (let index = afterIndex + 1; index <= throughIndex; index++) {
      if (index >= this.committed.length)
        this.breach('State Machine Safety', `${nodeId} applies ${index} early`);
      const content = this.entries.get(`${index}:${this.committed[index]!}`)?.content;
      if (given.get(index) !== (content?.startsWith('command') ? content : undefined)) {
        this.breach('State Machine Safety', `${nodeId} applies something else at ${index}`);
      }
      given.delete(index);
    }
    if (given.size > 0) this.breach('State Machine Safety', `${nodeId} applies a command twice`);
  }

  private checkLog({ id, log, leader }: RaftCore, checked: Checked): void {
    if (checked.entry.index < log.base.index) checked.entry = log.base;
    if (log.termAt(checked.entry.index) !== checked.entry.term) {
      if (leader && leader === checked.leader) this.breach('Leader Append-Only', `${id} replaced an entry`);
      checked.entry = log.base;
      checked.commitIndex = 0;
    }
    // A leader without peers may withdraw what its disk refused.
    const lastIndex = leader ? Math.max(log.syncedIndex, leader.lastSharedIndex) : log.lastIndex;
    for (let index = checked.entry.index + 1; index <= lastIndex; index++) {
      const term = log.termAt(index)!;
      checked.entry = { index, term };
      const entry = log.cached(index, index, 0)?.[0];
      if (entry) this.stored(id, entry, log.termAt(index - 1));
    }
  }

  private checkCommit({ id, log, term }: RaftCore, checked: Checked): void {
    const { committed } = this;
    const knownIndex = committed.length - 1;
    if (log.commitIndex < checked.commitIndex)
      this.breach('State Machine Safety', `${id} took back a commit`);
    for (let index = Math.max(checked.commitIndex, log.base.index); index <= log.commitIndex; index++) {
      if ((committed[index] ??= log.termAt(index)!) !== log.termAt(index)) {
        this.breach('State Machine Safety', `${id} committed another entry at ${index}`);
      }
    }
    checked.commitIndex = log.commitIndex;
    // The founding entry is committed by agreement, before any founder has stored it.
    if (log.commitIndex <= Math.max(knownIndex, 1)) return;
    this.commitsByTerm.set(term, log.commitIndex);
    this.checkElectable(log.commitIndex);
  }

  private checkCompleteness({ id, log, term }: RaftCore): void {
    for (const [commitTerm, index] of this.commitsByTerm) {
      if (commitTerm < term && !this.holds(log, index)) {
        this.breach('Leader Completeness', `${id} leads term ${term} without entry ${index}`);
      }
    }
  }

  /** Leader Completeness ahead of time: if all nodes crashed now, none that lacks the entry could win. */
  private checkElectable(index: number): void {
    const logs = new Map([...this.disks].map(([id, state]) => [id, new RaftLog(state.log)]));
    for (const [id, log] of logs) {
      if (this.holds(log, index)) continue;
      const wouldVote = (voter: string): boolean => {
        const { erased, log: outline } = this.disks.get(voter) ?? emptyState();
        const floors = [logs.get(voter)?.last ?? outline.base, erased ?? outline.base];
        return floors.every((floor) => compareLogs(log.last, floor) >= 0);
      };
      const isVoter = log.membership.voters.includes(id) || log.committedMembership.voters.includes(id);
      if (isVoter && wouldVote(id) && hasMajority(log.membership, wouldVote)) {
        this.breach(
          'Leader Completeness',
          `entry ${index} is committed, yet ${id} could be elected without it`,
        );
      }
    }
  }

  private holds(log: RaftLog, index: number): boolean {
    return index < log.base.index || log.termAt(index) === this.committed[index];
  }

  private breach(property: string, detail: string): never {
    fail(`${property} is broken in group ${this.groupId}: ${detail}`);
  }
}
