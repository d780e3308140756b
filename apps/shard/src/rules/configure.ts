import { isDeepStrictEqual } from 'node:util';
import { epochsOf, keysAfter } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import {
  type CatalogUpdate,
  CellMapRecord,
  CollectionSpec,
  type ConfigureRequest,
  KeyRecord,
} from '@nearcast/proto/internal';
import { type Batch, DONE, type Outcome } from './batch';

export function advances(update: CatalogUpdate, revision: number): boolean {
  return update.baseRevision <= revision && revision < update.revision;
}

/** Brings the shard's copy of the catalogue up to date. A dropped collection's rows are swept afterwards. */
export function applyConfigure(batch: Batch, { update, maps, firstSlots }: ConfigureRequest): Outcome {
  const { head, layout, transaction } = batch;
  if (firstSlots && !batch.slots.isFounded) batch.slots = batch.slots.with({ owned: firstSlots });
  if (!advances(update, head.catalogRevision)) return DONE;
  head.catalogRevision = update.revision;
  const specs = new Map(batch.specs);

  for (const spec of update.changed) {
    const before = specs.get(spec.id);
    for (const epoch of before ? epochsOf(before) : []) {
      if (!epochsOf(spec).includes(epoch)) transaction.delete(layout.cellMap(spec.id, epoch));
    }
    if (!isDeepStrictEqual(before?.settings.textFields, spec.settings.textFields))
      batch.tally(spec.id).textRevision = spec.revision;
    specs.set(spec.id, spec);
    transaction.put(layout.catalog.key(spec.id), CollectionSpec.encode(spec));
  }
  for (const map of maps)
    transaction.put(layout.cellMap(map.collection, map.epoch), CellMapRecord.encode(map));

  const live = new Set(update.liveIds);
  for (const id of specs.keys()) {
    if (live.has(id)) continue;
    specs.delete(id);
    transaction.delete(layout.catalog.key(id));
    transaction.delete(layout.tallies.key(id));
    transaction.put(layout.dropped.key(id), NO_BYTES);
    transaction.delete(layout.journaled.key(id));
    batch.droppedCollections.push(id);
    batch.leavesGarbage = true;
  }
  batch.specs = specs;
  updateKeys(batch, update);
  return DONE;
}

function updateKeys(batch: Batch, update: CatalogUpdate): void {
  const { layout, transaction, keys: before } = batch;
  batch.keys = new Map(keysAfter(before.values(), update.keys).map((key) => [key.revision, key]));
  for (const [revision, key] of batch.keys) {
    if (!before.has(revision)) transaction.put(layout.apiKeys.key(revision), KeyRecord.encode(key));
  }
  for (const revision of before.keys()) {
    if (!batch.keys.has(revision)) transaction.delete(layout.apiKeys.key(revision));
  }
}
