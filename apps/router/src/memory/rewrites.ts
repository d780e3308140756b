import { type Call, OUTDATED_READ, Status, StatusError } from '@nearcast/platform';

const ATTEMPTS = 64;
const LONGEST_PAUSE_MS = 100;

export function isOutdatedRead(error: unknown): boolean {
  return error instanceof StatusError && error.code === Status.ABORTED && error.message === OUTDATED_READ;
}

/** Runs changes that read a memory and then write it. The shard's check of versions is what makes them atomic. */
export class Rewrites {
  /** The end of the last change in each line. Admission bounds how many wait. */
  private readonly lines = new Map<string, Promise<unknown>>();

  /** Changes of one memory wait for each other here, so that only routers compete, and not all their calls. */
  async inLine<T>(name: readonly string[], call: Call, attempt: () => Promise<T>): Promise<T> {
    const key = JSON.stringify(name);
    const result = (this.lines.get(key) ?? Promise.resolve()).then(() => this.retrying(call, attempt));
    const end: Promise<unknown> = result
      .catch(() => undefined)
      .then(() => this.lines.get(key) === end && this.lines.delete(key));
    this.lines.set(key, end);
    return call.race(result);
  }

  async retrying<T>(call: Call, attempt: () => Promise<T>): Promise<T> {
    for (let attempts = 1; attempts <= ATTEMPTS; attempts++) {
      call.throwIfDone();
      try {
        return await attempt();
      } catch (error) {
        if (!isOutdatedRead(error)) throw error;
      }
      await call.sleep(Math.random() * Math.min(2 ** attempts, LONGEST_PAUSE_MS));
    }
    throw new StatusError(
      Status.ABORTED,
      `others changed the memory during each of ${ATTEMPTS} attempts; try again`,
    );
  }
}
