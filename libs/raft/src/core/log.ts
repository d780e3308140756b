import { invariant } from '../errors';
import { decodeMembership, type Membership } from './membership';
import type { Entry, LogOutline, Position, Prefix } from './state';

/**
 * The log as the core sees it: the term of every entry, and the data of the latest.
 *
 * Invariants: base.index <= commitIndex <= lastIndex, and base.index <= syncedIndex <= takenIndex <= lastIndex.
 * Every entry after syncedIndex is cached.
 */
export class RaftLog {
  base: Prefix;
  commitIndex: number;
  /** Entries up to here are on disk, and no write under way replaces them. */
  syncedIndex: number;
  /** Entries up to here are synced or in the write under way. */
  private takenIndex: number;
  private termStarts: Position[];
  private memberships: LogOutline['memberships'];
  /** Element i is a running total of data bytes through entry base.index + i. */
  private totals: number[];
  /** A suffix of the log. */
  private cache: Entry[] = [];

  constructor(outline: LogOutline) {
    this.base = outline.base;
    this.commitIndex = outline.commitIndex;
    this.syncedIndex = this.takenIndex = outline.lastIndex;
    this.termStarts = [...outline.termStarts];
    this.memberships = [...outline.memberships];
    // Single sizes are not stored, so entries from before a restart count as equal.
    const count = outline.lastIndex - outline.base.index;
    this.totals = Array.from({ length: count + 1 }, (_, i) => i && Math.round((outline.bytes * i) / count));
  }

  get lastIndex(): number {
    return this.base.index + this.totals.length - 1;
  }

  get last(): Position {
    return { index: this.lastIndex, term: (this.termStarts.at(-1) ?? this.base).term };
  }

  /** A membership is in force as soon as it is logged (thesis, section 4.1). */
  get membership(): Membership {
    return (this.memberships.at(-1) ?? this.base).membership;
  }

  get membershipIndex(): number {
    return (this.memberships.at(-1) ?? this.base).index;
  }

  get committedMembership(): Membership {
    return this.membershipAt(this.commitIndex);
  }

  /** Undefined before the base and after the end. */
  termAt(index: number): number | undefined {
    if (index < this.base.index || index > this.lastIndex) return undefined;
    return (this.termStarts.findLast((start) => start.index <= index) ?? this.base).term;
  }

  prefixAt(index: number): Prefix {
    const term = this.termAt(index);
    invariant(term !== undefined, 'a prefix ends inside the log');
    return { index, term, membership: this.membershipAt(index) };
  }

  /** The last index up to `index` whose term is at most `term`. Below the base, it is only an upper bound. */
  lastPossibleMatch(index: number, term: number): number {
    const firstLater = this.base.term > term ? this.base : this.termStarts.find((start) => start.term > term);
    return Math.min(index, firstLater ? firstLater.index - 1 : this.lastIndex);
  }

  bytesAfter(index: number): number {
    return this.totals.at(-1)! - this.totals[index - this.base.index]!;
  }

  /** The lowest index after which the log is within both limits. */
  tailStart(bytes: number, entries: number): number {
    let low = Math.max(this.base.index, this.lastIndex - entries);
    for (let high = this.lastIndex; low < high;) {
      const middle = Math.floor((low + high) / 2);
      if (this.bytesAfter(middle) <= bytes) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  /** At least one entry from `fromIndex` on, or undefined if that one must come from disk. */
  cached(fromIndex: number, throughIndex: number, maxBytes: number): Entry[] | undefined {
    const start = fromIndex - this.firstCachedIndex;
    if (start < 0) return undefined;
    const limit = start + throughIndex - fromIndex;
    let end = start;
    let bytes = this.cache[start]!.data.length;
    while (end < limit && (bytes += this.cache[end + 1]!.data.length) <= maxBytes) end++;
    return this.cache.slice(start, end + 1);
  }

  append(entry: Entry): void {
    const { index, term } = entry;
    const last = this.last;
    invariant(index === last.index + 1 && term >= last.term, 'entries are appended in order');
    if (term > last.term) this.termStarts.push({ index, term });
    if (entry.kind === 'membership')
      this.memberships.push({ index, membership: decodeMembership(entry.data) });
    this.totals.push(this.totals.at(-1)! + entry.data.length);
    this.cache.push(entry);
  }

  /** Takes a leader's entries, dropping ours from the first conflict. Returns whether anything changed. */
  merge(entries: readonly Entry[]): boolean {
    const first = entries.findIndex(
      ({ index, term }) => index > this.base.index && this.termAt(index) !== term,
    );
    if (first < 0) return false;
    this.truncateAfter(entries[first]!.index - 1);
    for (const entry of entries.slice(first)) this.append(entry);
    return true;
  }

  truncateAfter(index: number): void {
    if (index >= this.lastIndex) return;
    invariant(index >= this.commitIndex, 'a committed entry is never replaced');
    this.cache.length = Math.max(0, index + 1 - this.firstCachedIndex);
    this.totals.length = index - this.base.index + 1;
    this.termStarts = this.termStarts.filter((start) => start.index <= index);
    this.memberships = this.memberships.filter((change) => change.index <= index);
    this.syncedIndex = Math.min(this.syncedIndex, index);
    this.takenIndex = Math.min(this.takenIndex, index);
  }

  commitTo(index: number): void {
    invariant(index <= this.lastIndex, 'only logged entries are committed');
    this.commitIndex = Math.max(this.commitIndex, index);
  }

  /** Forgets a prefix that the state machine holds. What follows it stays only if it continues that prefix. */
  startAfter(prefix: Prefix): void {
    const { index } = prefix;
    if (this.termAt(index) !== prefix.term) {
      invariant(index > this.commitIndex, 'a snapshot agrees with the committed log');
      this.truncateAfter(this.commitIndex);
    }
    this.cache = this.cache.filter((entry) => entry.index > index);
    this.totals = index > this.lastIndex ? [0] : this.totals.slice(index - this.base.index);
    this.termStarts = this.termStarts.filter((start) => start.index > index);
    this.memberships = this.memberships.filter((change) => change.index > index);
    this.base = prefix;
    this.commitTo(index);
    this.syncedIndex = Math.max(this.syncedIndex, index);
    this.takenIndex = Math.max(this.takenIndex, index);
  }

  /** Drops the data of synced entries: those up to `unneededIndex`, and more while over the limits. */
  evict(unneededIndex: number, maxBytes: number, maxEntries: number): void {
    const through = Math.min(this.syncedIndex, Math.max(unneededIndex, this.tailStart(maxBytes, maxEntries)));
    if (through >= this.firstCachedIndex) this.cache.splice(0, through + 1 - this.firstCachedIndex);
  }

  /** Starts a write, and returns its part of the log. */
  takeUnsynced(): { outline: LogOutline; entries: Entry[] } {
    this.takenIndex = this.lastIndex;
    const outline = {
      base: this.base,
      lastIndex: this.lastIndex,
      commitIndex: this.commitIndex,
      bytes: this.bytesAfter(this.base.index),
      termStarts: [...this.termStarts],
      memberships: [...this.memberships],
    };
    return { outline, entries: this.cache.slice(this.syncedIndex + 1 - this.firstCachedIndex) };
  }

  markSynced(): void {
    this.syncedIndex = this.takenIndex;
  }

  private get firstCachedIndex(): number {
    return this.lastIndex - this.cache.length + 1;
  }

  private membershipAt(index: number): Membership {
    return (this.memberships.findLast((change) => change.index <= index) ?? this.base).membership;
  }
}
