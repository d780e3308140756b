import type { JsonObject } from '@nearcast/proto';
import type { PointTable } from '../point-table';
import { StructReader, type Projection } from './encoded';

const BATCH_BYTES = 64 * 1024;

/** Some fields of some points, all read at one moment. */
export interface Rows {
  slots: number[];
  payloads: JsonObject[];
}

/**
 * Reads the slots that are live when their turn comes, in batches that are small or hold one payload. The
 * caller may pause between batches. Without a projection no payload is read.
 */
export function* readRows(
  points: PointTable,
  groups: Iterable<readonly number[]>,
  projection: Projection | undefined,
): Iterable<Rows> {
  for (const group of groups) {
    for (let i = 0; i < group.length;) {
      const slots: number[] = [];
      for (let bytes = 0; i < group.length && bytes < BATCH_BYTES; i++) {
        const slot = group[i]!;
        if (!points.isLive(slot)) continue;
        slots.push(slot);
        if (projection) bytes += points.payloadBytesAt(slot);
      }
      yield { slots, payloads: projection ? decode(points, slots, projection) : [] };
    }
  }
}

function decode(points: PointTable, slots: number[], projection: Projection): JsonObject[] {
  const reader = new StructReader(points.readPayloads(slots));
  let offset = 0;
  return slots.map((slot) => reader.object(offset, (offset += points.payloadBytesAt(slot)), projection));
}
