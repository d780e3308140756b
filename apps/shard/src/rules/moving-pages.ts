import type { Activation, Arrival, CollectionSpec } from '@nearcast/proto/internal';
import { type MovingRow, movingRows, setOf } from '../state/slots';
import type { Batch } from './batch';

/** The rows that a move has of some slots, in every collection. Those of a dropped one are the sweep's, and are not read. */
export async function* movingPages(
  batch: Batch,
  { part, collections }: Pick<Arrival, 'part' | 'collections'>,
  { slots, stepBytes }: Pick<Activation, 'slots' | 'stepBytes'>,
): AsyncIterable<{ spec: CollectionSpec; page: MovingRow[] }> {
  for (const collection of collections) {
    const spec = batch.specs.get(collection);
    if (spec === undefined) continue;
    const keys = batch.layout.contents(collection, part);
    for await (const page of movingRows(batch.transaction, keys, setOf(slots), stepBytes))
      yield { spec, page };
  }
}
