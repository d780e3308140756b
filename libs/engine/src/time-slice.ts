import { performance } from 'node:perf_hooks';

const SLICE_MS = 2;

/**
 * Shares out the event loop. All engine work together gets one slice in each turn of the loop, however many
 * calls there are, and calls that had to wait go first in the next.
 *
 * Before each small piece of work: `if (timeSlice.isSpent()) await timeSlice.next();`
 */
class TimeSlice {
  private endMs: number | undefined;
  private readonly waiting: (() => void)[] = [];
  private readonly writers: (() => void)[] = [];
  private wasWriter = false;

  isSpent(): boolean {
    if (this.endMs !== undefined) return performance.now() > this.endMs;
    this.endMs = performance.now() + SLICE_MS;
    setImmediate(() => void this.startNext());
    return false;
  }

  /** Only after isSpent() was true. */
  next(): Promise<void> {
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  /** For paths where a needless promise does not matter. */
  async pace(): Promise<void> {
    if (this.isSpent()) await this.next();
  }

  /** Writes take turns with all the rest. In one queue, each step of a write would wait for every search. */
  async paceWrite(): Promise<void> {
    if (this.isSpent()) await new Promise<void>((resolve) => this.writers.push(resolve));
  }

  private async startNext(): Promise<void> {
    this.endMs = undefined;
    const { waiting, writers } = this;
    while (waiting.length + writers.length > 0 && !this.isSpent()) {
      this.wasWriter = waiting.length === 0 || (writers.length > 0 && !this.wasWriter);
      (this.wasWriter ? writers : waiting).shift()!();
      // Lets the woken call, even behind pace(), do its piece before the clock is read again.
      await Promise.resolve();
      await Promise.resolve();
    }
  }
}

export const timeSlice = new TimeSlice();
