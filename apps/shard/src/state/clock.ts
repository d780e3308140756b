import { performance } from 'node:perf_hooks';
import { giveWay } from '@nearcast/turns';
import type { GetEstimateResponse } from '@nearcast/proto/internal';
import type { Mutation } from '@nearcast/store';

/** All that a replica knows of time, so that a simulation can supply its own. */
export interface NodeClock {
  /** Runs steadily, and starts anew with the process. */
  monotonicMs(): number;
  /** May be wrong by any amount, and may jump. */
  wallMs(): number;
  /** Resolves once other waiting work has had its turn. */
  nextTurn(): Promise<void>;
}

export const systemClock: NodeClock = {
  monotonicMs: () => performance.now(),
  wallMs: () => Date.now(),
  nextTurn: giveWay,
};

/** The stored offset is rewritten once it is wrong by this much. */
const OFFSET_TOLERANCE_MS = 20;

/**
 * One replica's estimate of its shard's time, which starts at 0 and runs with its leaders' monotonic clocks.
 *
 * The wall clock only bridges a restart, through its stored offset from the shard's time. What that gives is a
 * guess. It gives way to the word of other replicas, and becomes the shard's time only if this replica logs it as leader.
 */
export class ShardClock {
  isGuess = true;
  /** The estimate, less the monotonic clock. */
  private originMs: number;
  private loggedMs = 0;
  private horizonMs = 0;
  private stored: { key: Buffer; offsetMs: number } | undefined;

  constructor(
    readonly node: NodeClock,
    loggedMs: number,
    offsetRow: Buffer | undefined,
  ) {
    const bridgedMs = offsetRow === undefined ? 0 : node.wallMs() + offsetRow.readDoubleLE();
    this.originMs = bridgedMs - node.monotonicMs();
    this.observe(loggedMs);
  }

  /** Never below the logged time. */
  nowMs(): number {
    return Math.max(this.loggedMs, Math.floor(this.originMs + this.node.monotonicMs()));
  }

  /** Reads hide the points that have expired by this. It is the logged time unless `hideUnlogged` has been called. */
  get readTimeMs(): number {
    return Math.max(this.loggedMs, this.horizonMs);
  }

  /** What is left of a life that has not ended for reads: above 0, unless it never ends. */
  remainingMs(expiresAtMs: number): number {
    return expiresAtMs === 0 ? 0 : Math.max(1, expiresAtMs - this.nowMs());
  }

  /** The log has reached this time. */
  observe(loggedMs: number): void {
    this.loggedMs = Math.max(this.loggedMs, loggedMs);
    this.originMs = Math.max(this.originMs, loggedMs - this.node.monotonicMs());
  }

  /** This replica's estimate is in the log. */
  confirm(): void {
    this.isGuess = false;
  }

  /** The leader's estimate was `leaderMs` at some moment of the last `roundTripMs`. */
  adopt(leaderMs: number, roundTripMs: number): void {
    const aheadMs = this.nowMs() - leaderMs;
    if (this.isGuess || aheadMs < 0 || aheadMs > roundTripMs) this.set(leaderMs);
    this.isGuess = false;
  }

  /**
   * Before a guess is logged. A replica that has kept the time knows better. If all have restarted, the middle guess
   * is taken, so that one wall clock that was moved meanwhile decides nothing. Of two the earlier is, which deletes less.
   */
  reconsider(others: readonly GetEstimateResponse[]): void {
    if (!this.isGuess) return;
    const kept = others.filter(({ guess }) => !guess).map(({ timeMs }) => timeMs);
    const timesMs = kept.length > 0 ? kept : [this.nowMs(), ...others.map(({ timeMs }) => timeMs)];
    this.set(timesMs.sort((a, b) => a - b)[(timesMs.length - 1) >> 1]!);
  }

  /** For a read that cannot wait for the log. */
  hideUnlogged(): void {
    this.horizonMs = Math.max(this.horizonMs, this.nowMs());
  }

  /** Has `write` store the offset under `key`, beside whatever else it writes, unless that is already there. */
  async saveWith(key: Buffer, write: (rows: Mutation[]) => Promise<void>, leastMs = 0): Promise<void> {
    const offsetMs = Math.max(leastMs, this.nowMs()) - this.node.wallMs();
    const { stored } = this;
    if (stored?.key === key && Math.abs(stored.offsetMs - offsetMs) < OFFSET_TOLERANCE_MS) return write([]);
    const value = Buffer.alloc(8);
    value.writeDoubleLE(offsetMs);
    await write([{ key, value }]);
    this.stored = { key, offsetMs };
  }

  private set(timeMs: number): void {
    this.originMs = Math.max(timeMs, this.loggedMs) - this.node.monotonicMs();
  }
}
