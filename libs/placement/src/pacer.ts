import { setImmediate as nextTurn } from 'node:timers/promises';

const TURN_MS = 3;

export class TrainingCancelledError extends Error {
  override readonly name = 'TrainingCancelledError';

  constructor() {
    super('the training of cells was cancelled');
  }
}

/** Lets a long computation share the event loop, and stops it once it is cancelled. */
export class Pacer {
  private turnStartMs = performance.now();

  constructor(private readonly cancelled?: () => boolean) {}

  readonly interrupt = (): void => {
    if (this.cancelled?.()) throw new TrainingCancelledError();
  };

  /** Calls `step` with each index below `count`. `stepsPerCheck` of them should take well under a millisecond. */
  async repeat(count: number, stepsPerCheck: number, step: (index: number) => void): Promise<void> {
    for (let first = 0; first < count; first += stepsPerCheck) {
      if (performance.now() - this.turnStartMs >= TURN_MS) {
        await nextTurn();
        this.interrupt();
        this.turnStartMs = performance.now();
      }
      const end = Math.min(count, first + stepsPerCheck);
      for (let index = first; index < end; index++) step(index);
    }
  }
}
