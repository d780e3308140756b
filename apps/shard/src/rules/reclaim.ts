import type { CollectionSpec, ReclaimCommand } from '@nearcast/proto/internal';
import { decodeKey } from '@nearcast/store';
import { dueRange, firstTimeIn, isDue } from '../state/expiry';
import { AGAIN, type Batch, DONE, type Outcome } from './batch';
import { deletePoints } from './delete-points';
import type { PartWriter } from './part-writer';
import { GuestWriter, SpreadWriter } from './spread-writer';
import { TenantWriter } from './tenant-writer';

/** Part of the log's meaning: replicas that reclaimed different numbers of points for one entry would diverge. */
const POINTS_A_STEP = 512;
const TENANTS_A_STEP = 32;

/** Deletes some expired points, the oldest first. Reads have hidden them since the log reached their time. */
export async function applyReclaim(batch: Batch, { collection, spread }: ReclaimCommand): Promise<Outcome> {
  const spec = batch.specs.get(collection);
  // Records that are handed over are their new home's to delete, and its copies must not be retired from here.
  if (spec === undefined || batch.slots.isShedding) return DONE;
  await reclaim(new GuestWriter(batch, spec), POINTS_A_STEP);
  if (spread) await reclaim(new SpreadWriter(batch, spec), POINTS_A_STEP);
  await reclaimTenants(batch, spec);
  const { guests, records, tenantExpiryMs } = batch.tally(collection);
  const nextMs = [guests.nextExpiryMs, spread ? records.nextExpiryMs : 0, tenantExpiryMs];
  return nextMs.some((expiryMs) => isDue(expiryMs, batch.head.timeMs)) ? AGAIN : DONE;
}

async function reclaimTenants(batch: Batch, spec: CollectionSpec): Promise<void> {
  const { head, transaction } = batch;
  const tally = batch.tally(spec.id);
  const firstMs = tally.tenantExpiryMs;
  if (!isDue(firstMs, head.timeMs)) return;
  const schedule = batch.layout.schedule(spec.id);
  const rows = await transaction.scan(dueRange(schedule, firstMs, head.timeMs), { rows: TENANTS_A_STEP });
  const names = rows.map(({ value }) => ({ collection: spec.id, tenant: value.toString() }));
  await batch.base.tenants.prefetch(names);
  let room = POINTS_A_STEP;
  for (const { tenant } of names) {
    if (room > 0) room -= await reclaim(await TenantWriter.open(batch, spec, tenant), room);
  }
  tally.tenantExpiryMs = await firstTimeIn(transaction, schedule, firstMs);
}

/** Returns how many rows of the index it has dealt with. */
export async function reclaim(writer: PartWriter, most: number): Promise<number> {
  const { head, transaction } = writer.batch;
  const { table, totals } = writer;
  if (!isDue(totals.nextExpiryMs, head.timeMs)) return 0;
  const due = await transaction.scan(dueRange(table.expiries, totals.nextExpiryMs, head.timeMs), {
    rows: most + 1,
  });
  const [left] = due.splice(most);
  for (const { key } of due) transaction.delete(key);
  // A copy's rows stay until its home retires it. Its expiry only told reads when to have the time logged.
  if (!(writer instanceof GuestWriter)) {
    const ids = due.map(({ key }) => decodeKey(key).at(-1) as string);
    await deletePoints(writer, ids);
  }
  if (left !== undefined) totals.nextExpiryMs = decodeKey(left.key).at(-2) as number;
  else if (totals.points > 0)
    totals.nextExpiryMs = await firstTimeIn(transaction, table.expiries, head.timeMs + 1);
  writer.close();
  return due.length;
}
