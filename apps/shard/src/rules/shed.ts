import type { CollectionSpec } from '@nearcast/proto/internal';
import { decodeKey } from '@nearcast/store';
import { nameOfText } from '../state/edge-table';
import { isDue } from '../state/expiry';
import { EDGE_ROW, type MovingRow, RECORD_ROW, TENANT_ROW, weightOf } from '../state/slots';
import { NO_TENANT } from '../state/tenants';
import type { Batch } from './batch';
import { movingPages } from './moving-pages';
import { HOME_EPOCH } from './placements';
import { forEachEdge } from './put-edges';
import { reclaim } from './reclaim';
import { GuestWriter, SpreadWriter } from './spread-writer';
import { replaceTenant, TenantWriter } from './tenant-writer';

const EXPIRED_POINTS_A_STEP = 512;

/** Removes one step's worth of the rows of slots that are handed over. Returns whether none is left. */
export async function shedSome(batch: Batch): Promise<boolean> {
  const departure = batch.slots.departure!;
  let room = departure.shedding!.stepBytes;
  for await (const { spec, page } of movingPages(batch, departure, departure.shedding!)) {
    if (room <= 0) return false;
    const records = page.filter(({ kind }) => kind === RECORD_ROW);
    await shedRecords(batch, spec, records);
    await shedEdges(
      batch,
      spec,
      page.filter(({ kind }) => kind === EDGE_ROW),
    );
    for (const row of page) {
      if (row.kind === TENANT_ROW && !(await shedTenant(batch, spec, row.name))) return false;
      batch.transaction.delete(row.key);
      room -= weightOfListed(row);
    }
  }
  return true;
}

export function weightOfListed({ kind, value }: MovingRow): number {
  return weightOf(kind, kind === TENANT_ROW ? 0 : (decodeKey(value)[0] as number));
}

/** A record that was its own copy leaves that behind, since the copy stays with its cell. */
async function shedRecords(batch: Batch, spec: CollectionSpec, rows: MovingRow[]): Promise<void> {
  if (rows.length === 0) return;
  const records = new SpreadWriter(batch, spec);
  const guests = new GuestWriter(batch, spec);
  for await (const points of records.table.existing(rows.map(({ name }) => name))) {
    await batch.pace.forEach(points, ({ id, stored, vector }) => {
      records.shift({ id, before: records.priorOf(id, stored), after: undefined });
      if (!stored.placements.some(({ epoch, shard }) => epoch !== HOME_EPOCH && shard === batch.shard))
        return;
      // Copies that expired before this moment may have left the index of expiries, which must not reach back to them.
      const expiresAtMs = stored.expiresAtMs && Math.max(stored.expiresAtMs, batch.head.timeMs);
      guests.write({
        id,
        before: undefined,
        after: { ...stored, birth: undefined, placements: [], sparse: [], expiresAtMs },
        vector,
      });
    });
  }
  records.close();
  guests.close();
}

/** A page that is cut short by a tenant is read again, so an edge may be gone already. */
async function shedEdges(batch: Batch, spec: CollectionSpec, rows: MovingRow[]): Promise<void> {
  if (rows.length === 0) return;
  const writer = new SpreadWriter(batch, spec);
  const names = rows.map(({ name }) => nameOfText(name));
  await forEachEdge(writer, names, (edge) => edge && writer.storeEdge(edge, undefined));
}

/**
 * The target gave each point its remaining life a little late, so one that reads here have hidden could come back
 * there. Those are deleted first. Returns false if that takes another step.
 */
async function shedTenant(batch: Batch, spec: CollectionSpec, tenant: string): Promise<boolean> {
  const name = { collection: spec.id, tenant };
  const hasExpired = async (): Promise<boolean> =>
    isDue((await batch.tenant(name)).totals.nextExpiryMs, batch.slots.departure!.handedAtMs);
  if (await hasExpired()) {
    await reclaim(await TenantWriter.open(batch, spec, tenant), EXPIRED_POINTS_A_STEP);
    if (await hasExpired()) return false;
  }
  replaceTenant(batch, name, await batch.tenant(name), NO_TENANT);
  return true;
}
