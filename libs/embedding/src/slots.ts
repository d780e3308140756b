import type { Call } from '@nearcast/platform';

/** Runs a bounded number of pieces of work at once, and the others in the order in which they came. */
export class Slots {
  private readonly waiters = new Set<() => void>();

  constructor(private free: number) {}

  /** Work whose call is done before its turn never starts. */
  async run<T>(call: Call, work: () => Promise<T>): Promise<T> {
    call.throwIfDone();
    if (this.free > 0) this.free--;
    else await this.turn(call);
    try {
      return await work();
    } finally {
      const [next] = this.waiters;
      if (next === undefined) this.free++;
      else next();
    }
  }

  private turn(call: Call): Promise<void> {
    return new Promise((resolve, reject) => {
      const admit = (): void => {
        this.waiters.delete(admit);
        unsubscribe();
        resolve();
      };
      this.waiters.add(admit);
      const unsubscribe = call.onDone((error) => {
        this.waiters.delete(admit);
        reject(error);
      });
    });
  }
}
