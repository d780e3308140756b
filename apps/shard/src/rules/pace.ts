import type { NodeClock } from '../state/clock';

const TURN_MS = 1;

/** Lets heartbeats and other tenants' searches run in between the pieces of a long batch. */
export class Pace {
  private turnEndMs: number;

  constructor(private readonly clock: NodeClock) {
    this.turnEndMs = clock.monotonicMs() + TURN_MS;
  }

  /** Visits the items in order. */
  async forEach<T>(items: Iterable<T>, visit: (item: T, index: number) => void): Promise<void> {
    let index = 0;
    for (const item of items) {
      if (this.isSpent) await this.rest();
      visit(item, index++);
    }
  }

  get isSpent(): boolean {
    return this.clock.monotonicMs() > this.turnEndMs;
  }

  async rest(): Promise<void> {
    await this.clock.nextTurn();
    this.turnEndMs = this.clock.monotonicMs() + TURN_MS;
  }
}
