import { slotOf } from '@nearcast/placement';
import { TRAIL_ENTRIES, TRAIL_ID_PREFIX, trailId } from '@nearcast/platform';
import { bytesOf, encodeStruct } from '@nearcast/proto';
import { crc32 } from '@node-rs/crc32';
import { deletePoints } from './delete-points';
import { patchPayload } from './merge-patch';
import type { PartWriter } from './part-writer';
import { SpreadWriter } from './spread-writer';

/** Old entries go this many at a time, so that few writes pay for the scan. Part of the log's meaning. */
const ENTRIES_A_TRIM = 64;

/** Notes in the tenant's trail that `count` points have changed. No quota applies, since the trail has its own bound. */
export async function appendToTrail(
  writer: PartWriter,
  entry: Uint8Array | undefined,
  count: number,
): Promise<void> {
  if (entry === undefined || count === 0) return;
  const { batch, spec, table, totals } = writer;
  // A spread record lives where its id hashes to.
  const isHome = (id: string): boolean =>
    !(writer instanceof SpreadWriter) || batch.slots.owned.has(slotOf(spec.name, id));
  const version = ++batch.head.lastVersion;
  let attempt = 0;
  while (!isHome(trailId(version, attempt))) attempt++;

  // Moves and backups expect every point to have a vector that the metric takes.
  const vector = new Float32Array(spec.settings.dimension).fill(1, 0, 1);
  const after = {
    version,
    payload: patchPayload(entry, encodeStruct({ count })),
    vectorChecksum: crc32(bytesOf(vector)),
    placements: [],
    sparse: [],
    expiresAtMs: 0,
  };
  writer.write({ id: trailId(version, attempt), before: undefined, after, vector });

  if (totals.trail!.entries < TRAIL_ENTRIES + ENTRIES_A_TRIM) return;
  const oldest = await table.page(TRAIL_ID_PREFIX, { rows: ENTRIES_A_TRIM });
  await deletePoints(writer, oldest.map(({ id }) => id).filter(isHome));
}
