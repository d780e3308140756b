import type { PointTable } from './point-table';
import type { Hit, Query } from './types';

const MAX_RESULT_BYTES = 128 * 1024 * 1024;
const NO_PAYLOAD = new Uint8Array(0);

/** No reply could carry the hits of a query, so they were not gathered. */
export class ResultTooLargeError extends Error {
  override readonly name = 'ResultTooLargeError';

  constructor(hits: number) {
    super(
      `the payloads and vectors of ${hits} hits are larger than the limit of 128 MiB; ` +
        'ask for fewer hits, or turn off with_payload or with_vector',
    );
  }
}

export interface HitOptions extends Pick<Query, 'withPayload' | 'onContents'> {
  /** What the caller will add to each hit. */
  vectorBytes?: number;
  /** One for each slot. */
  scores: readonly number[];
  distances: readonly number[];
}

/** The present points of these slots, all read in one step. */
export function toHits(points: PointTable, slots: readonly number[], options: HitOptions): Hit[] {
  const { withPayload, vectorBytes = 0, scores, distances } = options;
  let bytes = slots.length * vectorBytes;
  if (withPayload) for (const slot of slots) bytes += points.payloadBytesAt(slot);
  if (bytes > MAX_RESULT_BYTES) throw new ResultTooLargeError(slots.length);
  options.onContents?.(bytes);

  const payloads = withPayload ? payloadsOf(points, slots) : undefined;
  const versions = slots.map((slot) => points.versionAt(slot));
  return points.idsAt(slots).map((id, i) => ({
    id,
    version: versions[i]!,
    score: scores[i]!,
    distance: distances[i]!,
    payload: payloads?.[i],
    vector: undefined,
  }));
}

/** Copies, which share one buffer. */
export function payloadsOf(points: PointTable, slots: readonly number[]): Uint8Array[] {
  const { buffer, byteOffset } = points.readPayloads(slots);
  let offset = byteOffset;
  return slots.map((slot) => {
    const bytes = points.payloadBytesAt(slot);
    offset += bytes;
    return bytes === 0 ? NO_PAYLOAD : new Uint8Array(buffer, offset - bytes, bytes);
  });
}
