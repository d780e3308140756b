/** The target's side of a slot move, up to an activation: what arrives is kept where no read can see it. */
import type { Keyspace } from '@nearcast/platform';
import {
  type Arrival,
  type CollectionSpec,
  type EdgeItem,
  type Parcel,
  RequestRecord,
  type SlotItem,
  StagedRecord,
  StagedTenant,
  StoredPoint,
  type TenantPointItem,
} from '@nearcast/proto/internal';
import { edgeOf, textOfName } from '../state/edge-table';
import { SPREAD } from '../state/layout';
import { EDGE_ROW, RECORD_ROW, TENANT_ROW } from '../state/slots';
import type { Batch } from './batch';
import { forEachEdge, lastOfEach } from './put-edges';
import { keepResult, mergeShares } from './shares';
import { dropStaged, StagedWriter } from './staging';

/** A parcel, and the item that it names. */
type Unpacked = Parcel & { item: SlotItem };

export function arrivalOf({ slots }: Batch, move: number): Arrival | undefined {
  return slots.state.arrivals.find((arrival) => arrival.move === move);
}

/** Undefined forgets the move. */
export function setArrival(batch: Batch, move: number, arrival: Arrival | undefined): void {
  const others = batch.slots.state.arrivals.filter((other) => other.move !== move);
  batch.slots = batch.slots.with({ arrivals: arrival === undefined ? others : [...others, arrival] });
}

/** Takes in items of one move that are of one kind, and about one table. */
export async function stage(batch: Batch, spec: CollectionSpec, parcels: Parcel[]): Promise<void> {
  const items = parcels.map((parcel): Unpacked => ({ ...parcel, item: parcel.kind!.value as SlotItem }));
  const { move, item } = items[0]!;
  if (item.kind?.case === 'result') return takeResults(batch, items);
  const keys = stagingKeys(batch, spec.id, move);
  if (item.kind?.case === 'point') return stagePoints(batch, spec, keys, items);
  if (item.kind?.case === 'edge' && item.kind.value.tenant !== SPREAD)
    return stageEdges(batch, spec, keys, items);
  for (const {
    item: { slot, kind },
    row,
    vector,
  } of items) {
    if (batch.pace.isSpent) await batch.pace.rest();
    if (kind?.case === 'record') {
      const key = keys.key(slot, RECORD_ROW, kind.value);
      if (row === undefined) batch.transaction.delete(key);
      else batch.transaction.put(key, StagedRecord.encode({ row, vector }));
    } else if (kind?.case === 'edge') {
      const key = keys.key(slot, EDGE_ROW, textOfName(kind.value.name));
      if (row === undefined) batch.transaction.delete(key);
      else batch.transaction.put(key, row);
    } else if (kind?.case === 'tenant') {
      const key = keys.key(slot, TENANT_ROW, kind.value.name);
      const { part: sourcePart, quota } = kind.value;
      const { points } = await stagedTenant(batch, spec, key, sourcePart);
      if (sourcePart === 0 && quota === undefined) batch.transaction.delete(key);
      else batch.transaction.put(key, StagedTenant.encode({ sourcePart, points, quota }));
    }
  }
}

function stagingKeys(batch: Batch, collection: number, move: number): Keyspace {
  const arrival = arrivalOf(batch, move) ?? {
    move,
    part: batch.newPart(),
    collections: [],
    isAbsorbing: false,
  };
  if (!arrival.collections.includes(collection))
    setArrival(batch, move, { ...arrival, collections: [...arrival.collections, collection] });
  return batch.layout.contents(collection, arrival.part);
}

/** What is staged of a tenant, without the points of a part that it has since given up. */
async function stagedTenant(
  batch: Batch,
  spec: CollectionSpec,
  key: Buffer,
  sourcePart: number,
): Promise<StagedTenant> {
  const row = await batch.transaction.get(key);
  const staged = row === undefined ? { sourcePart } : StagedTenant.decode(row);
  if (staged.sourcePart === sourcePart) return staged;
  if (staged.points !== undefined) dropStaged(batch, spec.id, staged.points);
  return { sourcePart, quota: staged.quota };
}

/** Has `write` change the staged part of the whole tenant that the items are of. */
async function inStagedTenant(
  batch: Batch,
  spec: CollectionSpec,
  keys: Keyspace,
  { item }: Unpacked,
  write: (writer: StagedWriter) => Promise<void>,
): Promise<void> {
  const { tenant, part } = item.kind!.value as TenantPointItem | EdgeItem;
  const key = keys.key(item.slot, TENANT_ROW, tenant);
  const staged = await stagedTenant(batch, spec, key, part);
  const writer = new StagedWriter(batch, spec, staged.points);
  await write(writer);
  writer.close();
  batch.transaction.put(key, StagedTenant.encode({ ...staged, points: writer.record }));
}

function stagePoints(batch: Batch, spec: CollectionSpec, keys: Keyspace, items: Unpacked[]): Promise<void> {
  return inStagedTenant(batch, spec, keys, items[0]!, async (writer) => {
    const latest = new Map(items.map((parcel) => [(parcel.item.kind!.value as TenantPointItem).id, parcel]));
    const priors = await writer.priors([...latest.keys()]);
    await batch.pace.forEach(latest, ([id, { row, vector, timeMs }], nth) => {
      const before = priors[nth];
      const stored = row && StoredPoint.decode(row);
      if (stored?.version === before?.version) return;
      writer.write({ id, before, after: stored && inOwnTime(batch, stored, timeMs), vector });
    });
  });
}

function stageEdges(batch: Batch, spec: CollectionSpec, keys: Keyspace, items: Unpacked[]): Promise<void> {
  return inStagedTenant(batch, spec, keys, items[0]!, async (writer) => {
    const sent = items.map(({ item, row }) => ({ ...(item.kind!.value as EdgeItem).name, row }));
    await forEachEdge(writer, await lastOfEach(writer, sent), (before, edge) => {
      if (before ?? edge.row) writer.storeEdge(before, edge.row && edgeOf(edge, edge.row));
    });
  });
}

/** Gives a point what was left of its life at the source's time. */
export function inOwnTime({ head }: Batch, stored: StoredPoint, sourceMs: number): StoredPoint {
  if (stored.expiresAtMs === 0) return stored;
  return { ...stored, expiresAtMs: Math.max(1, head.timeMs + Math.max(0, stored.expiresAtMs - sourceMs)) };
}

/** A result is true wherever it is, so it is not staged, and stays if the move is given up. */
async function takeResults(batch: Batch, items: Unpacked[]): Promise<void> {
  const { layout, transaction } = batch;
  const present = items.filter(({ row }) => row !== undefined);
  const keys = present.map(({ item }) =>
    Buffer.concat([layout.requests.prefix, item.kind!.value as Uint8Array]),
  );
  await transaction.prefetch(keys);
  for (const [nth, key] of keys.entries()) {
    if (batch.pace.isSpent) await batch.pace.rest();
    const kept = await transaction.get(key);
    const shares = mergeShares(
      kept ? RequestRecord.decode(kept).shares : [],
      RequestRecord.decode(present[nth]!.row!).shares,
    );
    keepResult(batch, key, shares, kept === undefined);
  }
}
