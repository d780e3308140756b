import { type Call, messageOf, Status, StatusError } from '@nearcast/platform';

const PATIENCE_MS = 15_000;
/** A hand-off of slots is usually over within milliseconds. */
const FIRST_PAUSE_MS = 2;
const LONGEST_PAUSE_MS = 100;

/** Paces the attempts at a call that shards refuse as out of date. It lasts for as long as the router learns more. */
export class Patience {
  private pauseMs = FIRST_PAUSE_MS;
  private endMs = Date.now() + PATIENCE_MS;

  /** Resolves when it is time for the next attempt. */
  async wait(refusal: unknown, hasLearned: boolean, call: Call): Promise<void> {
    call.throwIfDone();
    if (hasLearned) {
      this.pauseMs = FIRST_PAUSE_MS;
      this.endMs = Date.now() + PATIENCE_MS;
      return;
    }
    if (Date.now() > this.endMs)
      throw new StatusError(
        Status.UNAVAILABLE,
        `this router cannot catch up with the shards: ${messageOf(refusal)}`,
      );
    await call.sleep(this.pauseMs);
    this.pauseMs = Math.min(2 * this.pauseMs, LONGEST_PAUSE_MS);
  }
}
