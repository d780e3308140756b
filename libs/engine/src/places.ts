/** Lets a fixed number of tasks run at once, in the order of their arrival. */
export class Places {
  private readonly waiting: (() => void)[] = [];

  constructor(private free: number) {}

  async run<T>(task: () => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await task();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    }
  }
}

/** Takes the items in batches, and waits for all of a batch before it passes on the first failure. */
export async function inBatches<T>(
  items: Iterable<T> | AsyncIterable<T>,
  size: number,
  task: (item: T) => Promise<void>,
): Promise<void> {
  const batch: T[] = [];
  const runBatch = async (): Promise<void> => {
    for (const outcome of await Promise.allSettled(batch.splice(0).map(task)))
      if (outcome.status === 'rejected') throw outcome.reason;
  };
  for await (const item of items) if (batch.push(item) === size) await runBatch();
  await runBatch();
}
