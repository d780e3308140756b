import { slotOf, type SlotSet } from '@nearcast/placement';
import type { CollectionSpec, ReleaseWritesResponse, Tally } from '@nearcast/proto/internal';
import type { Snapshot } from '@nearcast/store';
import type { ShardMachine } from '../replica/shard-machine';
import type { Layout } from '../state/layout';
import { sizeWithoutTrail } from '../state/tally';

/** A replica as it was at a barrier. It needs nothing more of the replica, which may be refilled or erased. */
export interface CutImage {
  snapshot: Snapshot;
  layout: Layout;
  specs: ReadonlyMap<number, CollectionSpec>;
  tallies: ReadonlyMap<number, Tally>;
  slots: SlotSet;
  /** The shard's logged time. */
  timeMs: number;
  lastVersion: number;
}

/** What is in memory matches the rows only while nothing but ticks is applied. */
export async function takeImage({ view, state }: ShardMachine): Promise<CutImage> {
  const { layout, specs, head } = view;
  const { timeMs, lastVersion } = head;
  const inMemory = {
    layout,
    specs,
    tallies: new Map(view.tallies),
    slots: view.slots.owned,
    timeMs,
    lastVersion,
  };
  return { ...inMemory, snapshot: await state.store.snapshot() };
}

/** @param key A whole tenant's name, or the id of a spread point. */
export function owns({ slots }: CutImage, spec: CollectionSpec, key: string): boolean {
  return slots.has(slotOf(spec.name, key));
}

export function describeImage({
  tallies,
  slots,
  lastVersion,
}: CutImage): Omit<ReleaseWritesResponse, 'heldMs'> {
  const filled = [...tallies].filter(([, { records, tenants }]) => records.points + tenants > 0);
  return {
    slotBounds: slots.bounds,
    lastVersion,
    collections: filled.map(([collection]) => collection),
    points: filled.map(([, { records, tenantRecords }]) => sizeWithoutTrail(records).points + tenantRecords),
  };
}
