import type { LongTail, PartitionKey } from '@nearcast/engine';
import { LRUCache } from 'lru-cache';

const FRESH_MS = 20;
/** A tail that has leapt, as after a lost checkpoint, holds up a write for no longer than this. */
const MARK_LIFETIME_MS = 10_000;

/**
 * Paces the writes to partitions whose indexing is far behind: for each point written, two must have been linked.
 * So the tail shrinks, and writes do not stop for as long as that takes.
 */
export class TailPace {
  private tails: readonly LongTail[] = [];
  private readAtMs = -Infinity;
  /** The length to which a tail must fall before the next write. */
  private readonly marks = new LRUCache<string, number>({ max: 1024, ttl: MARK_LIFETIME_MS });

  constructor(private readonly longTails: () => LongTail[]) {}

  /** Whether any partition of the node is paced. */
  get isActive(): boolean {
    const nowMs = performance.now();
    if (nowMs - this.readAtMs >= FRESH_MS) [this.tails, this.readAtMs] = [this.longTails(), nowMs];
    return this.tails.length > 0;
  }

  /** Whether so many points may be written now. If so, they are counted. */
  take({ shard, collection, part }: PartitionKey, points: number): boolean {
    if (!this.isActive) return true;
    const tail = this.tails.find(
      ({ key }) => key.shard === shard && key.collection === collection && key.part === part,
    );
    if (tail === undefined) return true;
    const name = `${shard}:${collection}:${part}`;
    const mark = this.marks.get(name) ?? tail.points;
    if (tail.points > mark) return false;
    this.marks.set(name, mark - points);
    return true;
  }
}
