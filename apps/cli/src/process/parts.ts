import type { Logger } from '@nearcast/platform';

interface Closeable {
  close(): Promise<unknown>;
}

/** What has been started, and must be closed in the reverse order. */
export class Parts {
  private readonly parts: Closeable[] = [];

  constructor(private readonly logger: Logger) {}

  readonly keep = <Part extends Closeable>(part: Part): Part => {
    this.parts.push(part);
    return part;
  };

  /** Closes all of them, and then rejects with the first failure. */
  async close(): Promise<void> {
    const failures: unknown[] = [];
    for (const part of this.parts.splice(0).reverse()) {
      await part.close().catch((err: unknown) => {
        this.logger.error({ err }, 'a part did not close cleanly');
        failures.push(err);
      });
    }
    if (failures.length > 0) throw failures[0];
  }
}
