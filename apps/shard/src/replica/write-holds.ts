import type { SlotSet } from '@nearcast/placement';
import { type Call, Changes } from '@nearcast/platform';
import type { Target } from '@nearcast/proto/internal';
import { tenantKey } from '../state/layout';
import { type Claim, touches } from './ownership';

/**
 * Keeps writes out of the log so that other work can end: a tenant's upserts, updates and new edges for a deletion that
 * goes in steps or for a long read, and all writes to some slots for their hand-off.
 */
export class WriteHolds {
  private readonly counts = new Map<string, number>();
  private readonly slotHolds = new Set<SlotSet>();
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

  /** The function that ends this hold may be called again. */
  takeSlots(slots: SlotSet): () => void {
    this.slotHolds.add(slots);
    return () => {
      if (this.slotHolds.delete(slots)) this.changes.announce();
    };
  }

  slotsReleased(claim: Claim, call: Call): Promise<void> {
    return this.changes.until(() => ![...this.slotHolds].some((slots) => touches(claim, slots)), call);
  }

  released({ collection, tenant }: Target, call: Call): Promise<void> {
    return this.changes.until(() => !this.counts.has(tenantKey(collection, tenant)), call);
  }
}
