import { setImmediate } from 'node:timers/promises';
import type { Change, Point, PartitionSource } from '../types';

const PAGE_POINTS = 200;

/** The truth for a partition under test: a Map and a journal. */
export class MemorySource implements PartitionSource {
  readonly points = new Map<string, Point>();
  scans = 0;
  nowMs = 0;
  /** Awaited after each page is read and before it is handed over. */
  beforePage: () => Promise<unknown> = () => setImmediate();
  private index = 0;
  private journal: { logIndex: number; id: string }[] = [];
  private trimmedThrough = 0;

  /** Returns the log index of the changes. */
  record(changes: readonly Change[]): number {
    this.index++;
    for (const change of changes) {
      if ('deleted' in change) this.points.delete(change.id);
      else this.points.set(change.id, change);
      this.journal.push({ logIndex: this.index, id: change.id });
    }
    return this.index;
  }

  logIndex(): number {
    return this.index;
  }

  timeMs(): number {
    return this.nowMs;
  }

  get journalLength(): number {
    return this.journal.length;
  }

  unexpired(): Point[] {
    return [...this.points.values()].filter(({ expiresAtMs = Infinity }) => expiresAtMs > this.nowMs);
  }

  size(): Promise<number> {
    return Promise.resolve(this.points.size);
  }

  countChanges(logIndex: number): Promise<number> {
    return Promise.resolve(this.journal.filter((entry) => entry.logIndex > logIndex).length);
  }

  async *scan(): AsyncIterable<Point[]> {
    this.scans++;
    for await (const page of this.pagesOf([...this.points.keys()]))
      yield page.filter((change) => 'vector' in change);
  }

  changesSince(logIndex: number): Promise<AsyncIterable<Change[]> | undefined> {
    const ids = this.journal.filter((entry) => entry.logIndex > logIndex).map((entry) => entry.id);
    return Promise.resolve(logIndex < this.trimmedThrough ? undefined : this.pagesOf(ids));
  }

  checkpointed(logIndex: number): Promise<void> {
    this.trimmedThrough = Math.max(this.trimmedThrough, logIndex);
    this.journal = this.journal.filter((entry) => entry.logIndex > logIndex);
    return Promise.resolve();
  }

  private async *pagesOf(ids: string[]): AsyncIterable<Change[]> {
    for (let from = 0; from < ids.length; from += PAGE_POINTS) {
      const page = ids
        .slice(from, from + PAGE_POINTS)
        .map((id): Change => this.points.get(id) ?? { id, deleted: true });
      await this.beforePage();
      yield page;
    }
  }
}
