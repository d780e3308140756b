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
 * changed its tenant meanwhile. Only the repeat, which finds the index loaded, makes batches wait.
 */
export class Gate {
  private readonly readers = new Map<string, Set<Reader>>();
  private batch: { tenants: ReadonlySet<string>; done: Promise<unknown> } | undefined;

  /** Resolves once the batch that is being written, if any, has been published. */
  async settled(): Promise<void> {
    await this.batch?.done;
  }

  /** One call at a time. */
  write(tenants: ReadonlySet<string>, work: () => Promise<void>): Promise<void> {
    const holds: Promise<unknown>[] = [];
    for (const tenant of this.readers.size > 0 ? tenants : []) {
      for (const reader of this.readers.get(tenant) ?? []) {
        if (reader.hold === undefined) reader.isTorn = true;
        else holds.push(reader.hold);
      }
    }
    const written = Promise.all(holds)
      .then(work)
      .finally(() => (this.batch = undefined));
    this.batch = { tenants, done: written.catch(() => undefined) };
    return written;
  }

  /** `work` may run twice, and must not wait for the log. */
  async read<T>(tenant: string, work: () => Promise<T>): Promise<T> {
    for (let holds = false; ; holds = true) {
      while (this.batch?.tenants.has(tenant) === true) await this.batch.done;
      const result = work();
      const reader: Reader = { isTorn: false, hold: holds ? result.catch(() => undefined) : undefined };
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
      }
    }
  }
}
