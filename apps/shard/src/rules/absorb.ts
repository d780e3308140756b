/** Makes staged rows live, or drops them. Each call does one step's worth, and returns whether that was all. */
import { SlotSet } from '@nearcast/placement';
import {
  type Activation,
  type CollectionSpec,
  type Parcel,
  StagedRecord,
  StagedTenant,
  StoredPoint,
} from '@nearcast/proto/internal';
import { edgeOf, nameOfText } from '../state/edge-table';
import { EDGE_ROW, type MovingRow, RECORD_ROW, setOf, TENANT_ROW, weightOf } from '../state/slots';
import { NO_TENANT } from '../state/tenants';
import { arrivalOf, inOwnTime, setArrival } from './arrival';
import type { Batch } from './batch';
import { movingPages } from './moving-pages';
import { HOME_EPOCH } from './placements';
import { GuestWriter, SpreadWriter } from './spread-writer';
import { adoptStaged, dropStaged } from './staging';
import { replaceTenant } from './tenant-writer';

/** Part of the log's meaning. */
const DISCARDING = { slots: SlotSet.ALL, stepBytes: 4 * 1024 * 1024 };

export async function absorbSome(
  batch: Batch,
  { move, timeMs }: Parcel,
  activation: Activation,
): Promise<boolean> {
  batch.shiftsSlots = true;
  const isAll = await takeSome(batch, move, activation, async (spec, page) => {
    await absorbRecords(
      batch,
      spec,
      page.filter(({ kind }) => kind === RECORD_ROW),
      timeMs,
    );
    await absorbEdges(
      batch,
      spec,
      page.filter(({ kind }) => kind === EDGE_ROW),
    );
    for (const { name: tenant, value } of page.filter(({ kind }) => kind === TENANT_ROW)) {
      const { points, quota } = StagedTenant.decode(value);
      const name = { collection: spec.id, tenant };
      if (points !== undefined) await adoptStaged(batch, spec, tenant, { ...points, quota });
      else replaceTenant(batch, name, await batch.tenant(name), { ...NO_TENANT, quota });
    }
  });
  const arrival = arrivalOf(batch, move);
  if (arrival !== undefined) setArrival(batch, move, { ...arrival, isAbsorbing: !isAll });
  if (!isAll) return false;
  batch.head.lastVersion = Math.max(batch.head.lastVersion, activation.lastVersion);
  batch.slots = batch.slots.withTransfer(move, batch.shard, setOf(activation.slots), true);
  return true;
}

export async function discardSome(batch: Batch, move: number): Promise<boolean> {
  const isAll = await takeSome(batch, move, DISCARDING, (spec, page) => {
    for (const { kind, value } of page) {
      const points = kind === TENANT_ROW ? StagedTenant.decode(value).points : undefined;
      if (points !== undefined) dropStaged(batch, spec.id, points);
    }
    return Promise.resolve();
  });
  if (isAll) setArrival(batch, move, undefined);
  return isAll;
}

/** Hands staged rows to `take`, and deletes them. */
async function takeSome(
  batch: Batch,
  move: number,
  step: Pick<Activation, 'slots' | 'stepBytes'>,
  take: (spec: CollectionSpec, page: MovingRow[]) => Promise<void>,
): Promise<boolean> {
  const arrival = arrivalOf(batch, move);
  if (arrival === undefined) return true;
  let room = step.stepBytes;
  for await (const { spec, page } of movingPages(batch, arrival, step)) {
    if (room <= 0) return false;
    await take(spec, page);
    for (const { key, kind, value } of page) {
      batch.transaction.delete(key);
      room -= weightOf(kind, value.length);
    }
  }
  return true;
}

/** A copy that is already here gives way to the record, which is then stored once. */
async function absorbRecords(
  batch: Batch,
  spec: CollectionSpec,
  rows: MovingRow[],
  sourceMs: number,
): Promise<void> {
  if (rows.length === 0) return;
  const records = new SpreadWriter(batch, spec);
  const guests = new GuestWriter(batch, spec);
  const copies = await guests.priors(rows.map(({ name }) => name));
  await batch.pace.forEach(rows, ({ name: id, value }, nth) => {
    const { row, vector } = StagedRecord.decode(value);
    const stored = inOwnTime(batch, StoredPoint.decode(row), sourceMs);
    const placements = stored.placements.map((placement) =>
      placement.epoch === HOME_EPOCH ? { ...placement, shard: batch.shard } : placement,
    );
    if (copies[nth] !== undefined) guests.write({ id, before: copies[nth], after: undefined });
    records.shift({ id, before: undefined, after: { ...stored, placements }, vector });
  });
  records.close();
  guests.close();
}

async function absorbEdges(batch: Batch, spec: CollectionSpec, rows: MovingRow[]): Promise<void> {
  if (rows.length === 0) return;
  const writer = new SpreadWriter(batch, spec);
  await batch.pace.forEach(rows, ({ name, value }) =>
    writer.storeEdge(undefined, edgeOf(nameOfText(name), value)),
  );
  batch.markLoose(writer.part);
}
