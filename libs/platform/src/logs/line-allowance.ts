const LINES = 20;
const WINDOW_MS = 10_000;

/** Bounds a kind of log line that clients can cause. Lines are written unbuffered, so a flood would slow every call. */
export class LineAllowance {
  private windowEndMs = -Infinity;
  private left = 0;
  private skipped = 0;

  constructor(private readonly nowMs: () => number = () => performance.now()) {}

  /** Undefined if the line must be left out. Otherwise a field for it, which says how many were since the last. */
  take(): { skipped?: number } | undefined {
    const nowMs = this.nowMs();
    if (nowMs >= this.windowEndMs) {
      this.windowEndMs = nowMs + WINDOW_MS;
      this.left = LINES;
    }
    if (this.left === 0) {
      this.skipped++;
      return undefined;
    }
    this.left--;
    const { skipped } = this;
    this.skipped = 0;
    return skipped > 0 ? { skipped } : {};
  }
}
