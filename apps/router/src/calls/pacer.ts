import type { Call } from '@nearcast/platform';
import { giveWay } from '@nearcast/turns';

export const SLICE_MS = 1;
const STEPS_PER_CLOCK_READ = 16;

/** Keeps a long loop from holding the event loop: `if (pacer.due()) await pacer.pause();` */
export class Pacer {
  private steps = 0;
  /** Unset at first, so that a short loop never reads the clock. */
  protected sliceEndMs: number | undefined;

  constructor(private readonly call: Call) {}

  due(): boolean {
    if (++this.steps % STEPS_PER_CLOCK_READ !== 0) return false;
    const nowMs = performance.now();
    this.sliceEndMs ??= nowMs + SLICE_MS;
    return nowMs >= this.sliceEndMs;
  }

  /** Rejects if the call is done by then. */
  async pause(): Promise<void> {
    await giveWay();
    this.call.throwIfDone();
    this.sliceEndMs = performance.now() + SLICE_MS;
  }

  /** Runs work that yields wherever it may be paused. */
  async run<T>(work: Steps<T>): Promise<T> {
    for (;;) {
      const step = work.next();
      if (step.done) return step.value;
      if (this.due()) await this.pause();
    }
  }
}

export type Steps<T> = Generator<void, T, void>;
