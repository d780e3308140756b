import { Status, StatusError } from '@nearcast/platform';

const LONGEST_HOLD_MS = 500;

interface Reader {
  /** Set if a batch changed the tenant while the read ran. */
  isTorn: boolean;
  /** Set for a read that batches must wait for. It never rejects. */
  hold: Promise<unknown> | undefined;
}

/**
 * Makes reads of a tenant atomic with the batches that change it. Both rows and indexes change in many steps.
 *
 * A batch holds up the whole shard while it waits. So a read first runs unprotected, and is repeated if a batch
 * changed its tenant meanwhile. Only the repeat, which finds the index loaded, makes batches wait, and not for
 * long: a read that is slower still can end only where its tenant's writes can be kept out of the log.
 */
export class Gate {
  private readonly readers = new Map<string, Set<Reader>>();
  private batch: { tenants: ReadonlySet<string>; done: Promise<unknown> } | undefined;

  constructor(private readonly longestHoldMs = LONGEST_HOLD_MS) {}

  /** Resolves once the batch that is being written, if any, has been published. */
  async settled(): Promise<void> {
    await this.batch?.done;
  }

  /** One call at a time. */
  write(tenants: ReadonlySet<string>, work: () => Promise<void>): Promise<void> {
    const holders: Reader[] = [];
    for (const tenant of this.readers.size > 0 ? tenants : []) {
      for (const reader of this.readers.get(tenant) ?? []) {
        if (reader.hold === undefined) reader.isTorn = true;
        else holders.push(reader);
      }
    }
    const written = (holders.length > 0 ? this.outwait(holders) : Promise.resolve())
      .then(work)
      .finally(() => (this.batch = undefined));
    this.batch = { tenants, done: written.catch(() => undefined) };
    return written;
  }

  /**
   * `work` may run three times. It must not wait for the log, nor throw other than by rejecting.
   * @param holdWrites Keeps the tenant's writes back until what it returns is called, if it can.
   */
  async read<T>(
    tenant: string,
    work: () => Promise<T>,
    holdWrites?: () => (() => void) | undefined,
  ): Promise<T> {
    let releaseWrites: (() => void) | undefined;
    for (let attempt = 0; ; attempt++) {
      if (attempt === 2) releaseWrites = holdWrites?.();
      if (attempt >= 2 && releaseWrites === undefined)
        throw new StatusError(Status.UNAVAILABLE, 'the points keep changing during a long read of them');
      while (this.batch?.tenants.has(tenant) === true) await this.batch.done;
      const result = work();
      const reader: Reader = { isTorn: false, hold: attempt > 0 ? result.catch(() => undefined) : undefined };
      const readers = this.readers.get(tenant) ?? new Set();
      this.readers.set(tenant, readers.add(reader));
      try {
        const value = await result;
        if (!reader.isTorn) return value;
      } catch (error) {
        if (!reader.isTorn) throw error;
      } finally {
        readers.delete(reader);
        if (readers.size === 0) this.readers.delete(tenant);
        releaseWrites?.();
        releaseWrites = undefined;
      }
    }
  }

  private outwait(holders: readonly Reader[]): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        for (const reader of holders) [reader.isTorn, reader.hold] = [true, undefined];
        resolve();
      }, this.longestHoldMs);
      void Promise.all(holders.flatMap(({ hold }) => hold ?? [])).then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }
}
