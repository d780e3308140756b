import { Call, Changes } from '@nearcast/platform';
import type { ShardCommand } from '@nearcast/proto/internal';

/**
 * Keeps a leader's new entries out of its log for a moment. Ticks still pass: a read may wait for one, and they change
 * no row but the time. So the rows stay as they were at a barrier entry for as long as its lease lasts.
 */
export class Barrier {
  private lease: Call | undefined;
  /** Proposals that were let in and are not settled. Some may still be waiting for room in the log. */
  private admitted = 0;
  private readonly changes = new Changes();

  /** Every proposal of the replica passes here. */
  async admit<T>(kind: ShardCommand['kind'], call: Call, propose: () => Promise<T>): Promise<T> {
    if (kind?.case === 'tick' || kind?.case === 'barrier') return propose();
    while (this.lease !== undefined) await this.changes.until(() => this.lease === undefined, call);
    this.admitted++;
    try {
      return await propose();
    } finally {
      if (--this.admitted === 0) this.changes.announce();
    }
  }

  /** Holds new proposals until the lease is cancelled, which happens unasked after `leaseMs` or by the next hold. */
  hold(leaseMs: number): Call {
    this.lease?.cancel();
    const lease = (this.lease = new Call());
    const timer = setTimeout(() => lease.cancel(), leaseMs);
    lease.onCancel(() => {
      clearTimeout(timer);
      this.lease = undefined;
      this.changes.announce();
    });
    return lease;
  }

  /** During a hold: resolves once nothing that was let in before it can still reach the log. */
  drained(lease: Call): Promise<void> {
    return this.changes.until(() => this.admitted === 0, lease);
  }
}
