import { areSizesUneven } from '@nearcast/placement';
import type { CollectionRecord } from '@nearcast/proto/internal';
import type { Census } from './census';

/** A collection below this share of the size for training is not worth evening out. */
const LEAST_SHARE = 0.25;
/** Cells are trained again when there are this many times the shards that they were trained for. */
const SHARD_GROWTH = 3;
const MOST_IDLE_WINDOWS = 16;

/** Why a collection's cells are worth a closer look, most urgent first. */
export type Concern = 'retiring-shard' | 'new-shard' | 'size' | 'load';

export interface Signs {
  owners: readonly number[];
  /** The shards that should own cells. */
  shards: readonly number[];
  census: Census;
  /** The size for training. */
  leastPoints: number;
  isLoadUneven: boolean;
}

export function concernsOf({ owners, shards, census, leastPoints, isLoadUneven }: Signs): Concern[] {
  const concerns: Concern[] = [];
  const [owning, wanted] = [new Set(owners), new Set(shards)];
  if (owners.some((shard) => !wanted.has(shard))) concerns.push('retiring-shard');
  if (census.points < LEAST_SHARE * leastPoints) return concerns;
  if (shards.some((shard) => !owning.has(shard))) concerns.push('new-shard');
  if (areSizesUneven(shards.map((shard) => census.copies.get(shard) ?? 0))) concerns.push('size');
  if (isLoadUneven) concerns.push('load');
  return concerns;
}

export function hasTooFewCells({ cells }: CollectionRecord, shardCount: number): boolean {
  return cells !== undefined && shardCount >= SHARD_GROWTH * cells.trainedShards;
}

/**
 * When to look at one collection's concerns. A look draws a sample, so one that finds nothing to gain doubles the wait
 * for the next, until something changes.
 */
export class Patience {
  private subject = '';
  private lookAtMs = Infinity;
  private idleWindows = 0;

  constructor(private readonly windowMs: number) {}

  /** Whether the present concerns have been looked at in vain. */
  get isResigned(): boolean {
    return this.idleWindows > 0;
  }

  /**
   * @param setting Differs whenever the map or the shards do.
   * @param areShardsComplete False while more shards are to come, which one move can then serve together.
   */
  isDue(concerns: readonly Concern[], setting: string, areShardsComplete: boolean, nowMs: number): boolean {
    const subject = `${setting} ${concerns.join()}`;
    if (subject !== this.subject) {
      this.subject = subject;
      this.idleWindows = 0;
      // Load has already lasted for two windows.
      const isUrgent = concerns.some((one) => one !== 'size' && (one !== 'new-shard' || areShardsComplete));
      this.lookAtMs = concerns.length === 0 ? Infinity : nowMs + (isUrgent ? 0 : this.windowMs);
    }
    return nowMs >= this.lookAtMs;
  }

  lookedInVain(nowMs: number): void {
    this.idleWindows = Math.min(2 * this.idleWindows || 2, MOST_IDLE_WINDOWS);
    this.lookAtMs = nowMs + this.idleWindows * this.windowMs;
  }
}
