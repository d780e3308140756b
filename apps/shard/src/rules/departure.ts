/** The source's side of a slot move: begin, put everything in the outbox, hand slots over a few at a time, end. */
import type { SlotSet } from '@nearcast/placement';
import { edgeBytes } from '@nearcast/platform';
import {
  type DepartureCommand,
  type EdgeItem,
  type Enlistment,
  type HandOff,
  OutboxRow,
  type SlotItem,
  type SlotTransfer,
} from '@nearcast/proto/internal';
import { runsOf } from '../outbox/runs';
import { SPREAD } from '../state/layout';
import { setOf } from '../state/slots';
import { hasRow } from '../state/tenants';
import { AGAIN, type Batch, DONE, type Outcome, sequenceOf, STEPPED } from './batch';
import { consign, noteEdge, noteRecord, noteResult, noteTenant, noteTenantPoint } from './consign';
import { shedSome } from './shed';
import { SpreadWriter } from './spread-writer';

/** A hand-off with more undelivered rows than this ahead of it is refused unseen. */
const MOST_ROWS_TO_CHECK = 4096;

export async function applyDeparture(batch: Batch, { move, step }: DepartureCommand): Promise<Outcome> {
  const { departure, isShedding, state } = batch.slots;
  if (departure?.move !== move) {
    if (move <= state.lastMove) return DONE;
    if (step?.case === 'begin') return begin(batch, step.value);
    // A call that begins the move may still be on its way.
    if (step?.case === 'end') batch.slots = batch.slots.with({ lastMove: move });
    return DONE;
  }
  if (isShedding) {
    if (!(await shed(batch))) return STEPPED;
    return step?.case === 'shed' ? DONE : AGAIN;
  }
  if (step?.case === 'enlist' && !departure.isCopied) await enlist(batch, step.value);
  if (step?.case === 'handOff' && departure.isCopied) return handOff(batch, step.value);
  if (step?.case === 'end') end(batch);
  return DONE;
}

function begin(batch: Batch, { move, shard: to, slots: wanted }: SlotTransfer): Outcome {
  const { slots } = batch;
  if (!slots.isFounded || slots.departure !== undefined) return AGAIN;
  const leaving = slots.owned.intersect(setOf(wanted));
  batch.slots = slots.with({ lastMove: move });
  if (leaving.isEmpty || to === batch.shard) return DONE;
  const progress = { collections: [], isCopied: false, handedAtMs: 0 };
  batch.slots = batch.slots.with({
    departure: { move, to, slots: leaving, part: batch.newPart(), ...progress },
  });
  return DONE;
}

/** The leader listed the items some time ago. Whatever has changed since then has been consigned by that change. */
async function enlist(batch: Batch, { items, next }: Enlistment): Promise<void> {
  const tenants = items.flatMap(({ collection, kind }) =>
    kind?.case === 'tenant' ? [{ collection, tenant: kind.value.name }] : [],
  );
  await batch.base.tenants.prefetch(tenants);
  const keyOf = ({ collection, kind }: SlotItem): string =>
    `${collection} ${kind?.case === 'edge' ? kind.value.part : String(kind?.case === 'record')}`;
  for (const run of runsOf(items, keyOf)) {
    const { collection, kind } = run[0]!;
    if (!batch.specs.has(collection)) continue;
    if (kind?.case === 'record') await enlistRecords(batch, run);
    else if (kind?.case === 'edge') await enlistEdges(batch, run);
    else for (const item of run) await enlistOther(batch, item);
  }
  if (next === undefined) batch.slots = batch.slots.withDeparture({ isCopied: true });
  else batch.inventory = { move: batch.slots.departure!.move, cursor: next };
}

async function enlistRecords(batch: Batch, items: SlotItem[]): Promise<void> {
  const spec = batch.specs.get(items[0]!.collection)!;
  const ids = items.map(({ kind }) => kind!.value as string);
  await batch.pace.forEach(await new SpreadWriter(batch, spec).priors(ids), (prior, nth) => {
    if (prior !== undefined) noteRecord(batch, spec, ids[nth]!, prior.bytes);
  });
}

async function enlistEdges(batch: Batch, items: SlotItem[]): Promise<void> {
  const { collection } = items[0]!;
  const edges = items.map(({ kind }) => kind!.value as EdgeItem);
  const part = { collection, tenant: edges[0]!.tenant, part: edges[0]!.part };
  if (part.tenant !== SPREAD && (await batch.tenant(part)).part !== part.part) return;
  for await (const piece of batch.layout.edges(batch.transaction, part).read(edges.map(({ name }) => name))) {
    await batch.pace.forEach(piece, (edge) => {
      if (edge !== undefined) noteEdge(batch, batch.specs.get(collection)!, part, edge, edgeBytes(edge));
    });
  }
}

async function enlistOther(batch: Batch, { collection, kind }: SlotItem): Promise<void> {
  const spec = batch.specs.get(collection)!;
  if (batch.pace.isSpent) await batch.pace.rest();
  if (kind?.case === 'result') {
    noteResult(batch, collection, Buffer.concat([batch.layout.requests.prefix, kind.value]));
  } else if (kind?.case === 'tenant') {
    const record = await batch.tenant({ collection, tenant: kind.value.name });
    if (hasRow(record)) noteTenant(batch, spec, kind.value.name, record);
  } else if (kind?.case === 'point') {
    const { tenant, part, id } = kind.value;
    if ((await batch.tenant({ collection, tenant })).part === part)
      noteTenantPoint(batch, spec, { collection, tenant, part }, id);
  }
}

async function handOff(batch: Batch, { slots, deliveredSequence, stepBytes }: HandOff): Promise<Outcome> {
  const { move, to } = batch.slots.departure!;
  const handed = setOf(slots).intersect(batch.slots.leaving);
  if (handed.isEmpty || (await hasChanged(batch, handed, deliveredSequence))) return AGAIN;
  batch.slots = batch.slots.withTransfer(move, to, handed, false).withDeparture({
    shedding: { slots: handed, deliveredSequence, stepBytes },
    handedAtMs: batch.head.timeMs,
  });
  return (await shed(batch)) ? DONE : STEPPED;
}

/**
 * Outbox rows are filled in from records, so none may wait when its record goes. And a late one could undo what the
 * new home has sent. Every change has a parcel behind its other rows, so the target's queue shows them all.
 */
async function hasChanged(batch: Batch, slots: SlotSet, afterSequence: number): Promise<boolean> {
  const { head, layout, transaction } = batch;
  const { to } = batch.slots.departure!;
  if (sequenceOf(head.tidied, to) > afterSequence) return true;
  const range = { gte: layout.outbox.key(to, afterSequence + 1), lt: layout.outbox.range(to).lt };
  const rows = await transaction.scan(range, { rows: MOST_ROWS_TO_CHECK });
  const isInSlots = ({ parcel }: OutboxRow): boolean =>
    parcel?.kind?.case === 'item' &&
    parcel.kind.value.kind?.case !== 'result' &&
    slots.has(parcel.kind.value.slot);
  return rows.length === MOST_ROWS_TO_CHECK || rows.some(({ value }) => isInSlots(OutboxRow.decode(value)));
}

/** Returns whether the hand-off is complete. Only then may the target act as home, and send copies back here. */
async function shed(batch: Batch): Promise<boolean> {
  batch.shiftsSlots = true;
  if (!(await shedSome(batch))) return false;
  const { slots, stepBytes } = batch.slots.departure!.shedding!;
  const { lastVersion, catalogRevision } = batch.head;
  const lastActivation = consign(batch, {
    case: 'activation',
    value: { slots, stepBytes, lastVersion, catalogRevision },
  });
  const left = batch.slots.leaving.minus(setOf(slots));
  batch.slots = batch.slots.with({ lastActivation }).withDeparture({ slots: left, shedding: undefined });
  if (left.isEmpty) end(batch);
  return true;
}

function end(batch: Batch): void {
  const { part, collections } = batch.slots.departure!;
  consign(batch, { case: 'closure', value: {} });
  for (const collection of collections) if (batch.specs.has(collection)) batch.dropPart({ collection, part });
  batch.slots = batch.slots.with({ departure: undefined });
}
