import { type Call, Changes } from '@nearcast/platform';
import type { Target } from '@nearcast/proto/internal';
import { tenantKey } from '../state/layout';

/** Lets a deletion that goes in steps keep a tenant's upserts and updates out of the log, so that it can end. */
export class WriteHolds {
  private readonly counts = new Map<string, number>();
  private readonly changes = new Changes();

  /** Returns the function that ends the hold, to be called once. */
  take({ collection, tenant }: Target): () => void {
    const { counts } = this;
    const key = tenantKey(collection, tenant);
    counts.set(key, (counts.get(key) ?? 0) + 1);
    return () => {
      const left = counts.get(key)! - 1;
      if (left > 0) counts.set(key, left);
      else counts.delete(key);
      this.changes.announce();
    };
  }

  released({ collection, tenant }: Target, call: Call): Promise<void> {
    return this.changes.until(() => !this.counts.has(tenantKey(collection, tenant)), call);
  }
}
