import { type Deferred, deferred } from './deferred';

interface Wait {
  isMet: () => boolean;
  ticksLeft: number;
  done: Deferred<boolean>;
}

/** Lets the rare, slow operations of a replica wait for a condition, which is tested after each of its turns. */
export class Waits {
  private readonly waits = new Set<Wait>();
  private failure: Error | undefined;

  get size(): number {
    return this.waits.size;
  }

  /** Resolves with false if the time runs out, and rejects with what `isMet` throws. */
  until(isMet: () => boolean, timeoutTicks: number): Promise<boolean> {
    if (this.failure) return Promise.reject(this.failure);
    const wait = { isMet, ticksLeft: timeoutTicks, done: deferred<boolean>() };
    this.waits.add(wait);
    this.test(wait);
    return wait.done.promise;
  }

  tick(): void {
    for (const wait of this.waits) wait.ticksLeft--;
  }

  testAll(): void {
    for (const wait of this.waits) this.test(wait);
  }

  close(failure: Error): void {
    this.failure = failure;
    for (const wait of this.waits) wait.done.reject(failure);
    this.waits.clear();
  }

  private test(wait: Wait): void {
    try {
      const isMet = wait.isMet();
      if (!isMet && wait.ticksLeft > 0) return;
      wait.done.resolve(isMet);
    } catch (error) {
      wait.done.reject(error as Error);
    }
    this.waits.delete(wait);
  }
}
