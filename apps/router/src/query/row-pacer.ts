import type { Call } from '@nearcast/platform';
import { giveWay } from '@nearcast/turns';
import type { Steps } from '../calls/pacer';

const SLICE_MS = 1;

/** Unlike a Pacer it reads the clock at every step, since one row of large values may take a whole slice. */
export class RowPacer {
  private sliceEndMs = performance.now() + SLICE_MS;

  constructor(private readonly call: Call) {}

  due(): boolean {
    return performance.now() >= this.sliceEndMs;
  }

  /** Rejects if the call is done by then. */
  async pause(): Promise<void> {
    await giveWay();
    this.call.throwIfDone();
    this.sliceEndMs = performance.now() + SLICE_MS;
  }

  async run<T>(work: Steps<T>): Promise<T> {
    let step = work.next();
    for (; !step.done; step = work.next()) if (this.due()) await this.pause();
    return step.value;
  }
}
