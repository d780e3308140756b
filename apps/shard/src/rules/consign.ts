/**
 * Passes each change in a leaving slot on to the move's target. A parcel only names what changed, and is filled in
 * when it is sent, so the last one leaves the target right. Tenants, and the spread one's records and edges, are also listed by slot.
 */
import { slotOf } from '@nearcast/placement';
import { NO_BYTES, NO_FLOATS } from '@nearcast/proto';
import type { CollectionSpec, EdgeName, Parcel, SlotItem, TenantRecord } from '@nearcast/proto/internal';
import { encodeKey } from '@nearcast/store';
import { textOfName } from '../state/edge-table';
import { type Part, SPREAD } from '../state/layout';
import { EDGE_ROW, RECORD_ROW, TENANT_ROW } from '../state/slots';
import { hasRow } from '../state/tenants';
import type { Batch } from './batch';

/** Returns the parcel's sequence number. */
export function consign(batch: Batch, kind: NonNullable<Parcel['kind']>): number {
  const { move, to } = batch.slots.departure!;
  const collection = kind.case === 'item' ? kind.value.collection : 0;
  const parcel = { move, kind, timeMs: 0, vector: NO_FLOATS };
  return batch.enqueue(to, { collection, id: '', after: [], parcel }).sequence;
}

/** @param bytes Undefined if the record is gone. */
export function noteRecord(batch: Batch, spec: CollectionSpec, id: string, bytes: number | undefined): void {
  const item = leavingItem(batch, spec, id, { case: 'record', value: id });
  if (item !== undefined)
    list(batch, item, [RECORD_ROW, id], bytes === undefined ? undefined : encodeKey(bytes));
}

export function noteTenant(batch: Batch, spec: CollectionSpec, name: string, record: TenantRecord): void {
  const { part, quota } = record;
  const item = leavingItem(batch, spec, name, { case: 'tenant', value: { name, part, quota } });
  if (item !== undefined) list(batch, item, [TENANT_ROW, name], hasRow(record) ? NO_BYTES : undefined);
}

export function noteTenantPoint(
  batch: Batch,
  spec: CollectionSpec,
  { tenant, part }: Part,
  id: string,
): void {
  leavingItem(batch, spec, tenant, { case: 'point', value: { tenant, part, id } });
}

/** @param bytes Undefined if the edge is gone. */
export function noteEdge(
  batch: Batch,
  spec: CollectionSpec,
  { tenant, part }: Part,
  { from, label, to }: EdgeName,
  bytes: number | undefined,
): void {
  const name = { from, label, to };
  const value = { tenant, part, name };
  const item = leavingItem(batch, spec, tenant === SPREAD ? from : tenant, { case: 'edge', value });
  if (item !== undefined && tenant === SPREAD)
    list(batch, item, [EDGE_ROW, textOfName(name)], bytes === undefined ? undefined : encodeKey(bytes));
}

export function noteResult(batch: Batch, collection: number, key: Buffer): void {
  const value = key.subarray(batch.layout.requests.prefix.length);
  consign(batch, { case: 'item', value: { collection, slot: 0, kind: { case: 'result', value } } });
}

/** Consigns the item if the slot of `key` is leaving. */
function leavingItem(
  batch: Batch,
  spec: CollectionSpec,
  key: string,
  kind: SlotItem['kind'],
): SlotItem | undefined {
  const { leaving } = batch.slots;
  if (leaving.isEmpty) return undefined;
  const item = { collection: spec.id, slot: slotOf(spec.name, key), kind };
  if (!leaving.has(item.slot)) return undefined;
  consign(batch, { case: 'item', value: item });
  return item;
}

function list(
  batch: Batch,
  { collection, slot }: SlotItem,
  name: string[],
  value: Uint8Array | undefined,
): void {
  const { part, collections } = batch.slots.departure!;
  const key = batch.layout.contents(collection, part).key(slot, ...name);
  if (value === undefined) batch.transaction.delete(key);
  else batch.transaction.put(key, value);
  if (!collections.includes(collection))
    batch.slots = batch.slots.withDeparture({ collections: [...collections, collection] });
}
