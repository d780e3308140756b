import type { ShardCommand, WriteRequest } from '@nearcast/proto/internal';
import { RECORDS, SPREAD } from '../state/layout';
import type { Batch } from './batch';
import { idsOf, requestKey } from './requests';

/** These bound what is held ahead of its use, going by the mean size of a tenant's points. Other writes read for themselves. */
const ROWS_AHEAD = 512;
const BYTES_AHEAD = 16 << 20;

/** Reads what many small writes need in two round trips, where each alone would take three. */
export class Prefetch {
  /** Where the result of each write is kept, by its place among the entries. It takes a hash to work out. */
  readonly requestKeys = new Map<number, Buffer>();
  /** The first entry that has not been read for. */
  private next = 0;

  constructor(
    private readonly batch: Batch,
    private readonly entries: readonly ShardCommand[],
  ) {}

  /** Reads for the `nth` entry and some that follow, unless that is done. */
  async reach(nth: number): Promise<void> {
    if (nth >= this.next) await this.readFrom(nth);
  }

  private async readFrom(first: number): Promise<void> {
    const { batch, entries } = this;
    const writes: { nth: number; request: WriteRequest; ids: readonly string[] }[] = [];
    let rows = 0;
    for (this.next = first; this.next < entries.length && rows < ROWS_AHEAD; this.next++) {
      const { kind } = entries[this.next]!;
      if (kind?.case !== 'write' || !batch.specs.has(kind.value.request.target.collection)) continue;
      const { request } = kind.value;
      const ids = idsOf(request);
      writes.push({ nth: this.next, request, ids: ids.length <= ROWS_AHEAD / 2 ? ids : [] });
      rows += 1 + ids.length;
    }

    const targets = writes.map(({ request }) => request.target);
    await batch.base.tenants.prefetch(targets.filter(({ tenant }) => tenant !== SPREAD));
    const keys: Buffer[] = [];
    let bytes = 0;
    for (const { nth, request, ids } of writes) {
      if (batch.pace.isSpent) await batch.pace.rest();
      const { collection, tenant } = request.target;
      const key = requestKey(batch.layout, batch.specs.get(collection)!, request);
      this.requestKeys.set(nth, key);
      keys.push(key);
      const { part, totals } =
        tenant === SPREAD
          ? { part: RECORDS, totals: batch.base.tallies.get(collection)?.records }
          : await batch.tenant(request.target);
      if (totals?.points) bytes += (ids.length * totals.bytes) / totals.points;
      if (part === 0 || bytes > BYTES_AHEAD) continue;
      const { points } = batch.layout.table(batch.transaction, { collection, part });
      for (const id of ids) keys.push(points.key(id));
    }
    await batch.transaction.prefetch(keys);
  }
}
