/** Holds background work to a share of the time, but lets a short job through at full speed. */
export class Duty {
  private creditMs: number;
  private countedToMs = -Infinity;

  constructor(
    private readonly share: number,
    private readonly burstMs: number,
  ) {
    this.creditMs = burstMs;
  }

  /** Returns how long to rest after work that has just ended. */
  restAfter(workedMs: number, nowMs: number): number {
    const earnedMs = this.share * (nowMs - this.countedToMs);
    this.countedToMs = nowMs;
    this.creditMs = Math.min(this.burstMs, this.creditMs + earnedMs) - workedMs;
    return Math.max(0, -this.creditMs / this.share);
  }
}
