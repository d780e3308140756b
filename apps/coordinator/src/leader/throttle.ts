/** Time in which nothing was copied is made up for, up to this much. It covers the copying itself. */
const CREDIT_MS = 1000;

/**
 * Shares one rate of copying. Each replica that a snapshot is filling gets a share, at which its sender paces
 * itself, and the moves of slots and cells get one together.
 */
export class Throttle {
  /** When the bytes so far are paid for. */
  private paidAtMs = -Infinity;

  constructor(private readonly bytesPerSecond: number) {}

  /** Returns how long the caller must wait. */
  spend(bytes: number, snapshots: number, nowMs: number): number {
    const costMs = (1000 * bytes * (snapshots + 1)) / this.bytesPerSecond;
    this.paidAtMs = Math.max(this.paidAtMs, nowMs - CREDIT_MS) + costMs;
    return Math.max(0, this.paidAtMs - nowMs);
  }

  snapshotShare(snapshots: number, nowMs: number): number {
    const others = nowMs < this.paidAtMs + 2 * CREDIT_MS ? 1 : 0;
    return this.bytesPerSecond / Math.max(1, snapshots + others);
  }
}
