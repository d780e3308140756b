import { type NodeClock, systemClock } from '../state/clock';

/** Stands still until a test moves it. */
export class HandClock implements NodeClock {
  private passedMs = 0;
  private skewMs = 1_700_000_000_000;

  pass(ms: number) {
    this.passedMs += ms;
  }

  /** Moves the wall clock alone. */
  jump(ms: number) {
    this.skewMs += ms;
  }

  monotonicMs() {
    return this.passedMs;
  }

  wallMs() {
    return this.passedMs + this.skewMs;
  }

  nextTurn() {
    return systemClock.nextTurn();
  }
}
