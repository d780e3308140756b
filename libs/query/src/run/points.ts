import { payloadReader } from '@nearcast/engine';
import type { JsonObject } from '@nearcast/proto';
import type { Needs } from '../plan/plan';

/** A record or a hit. */
export interface StoredPoint {
  id: string;
  payload?: Uint8Array | undefined;
  vector: Float32Array;
  score?: number;
  distance?: number;
}

/** What a read must return for these needs. */
export function contentsOf({ paths, vector }: Needs): { withPayload: boolean; withVector: boolean } {
  return { withPayload: paths.length > 0, withVector: vector };
}

/** Makes what a slot holds of a point. */
export function pointDecoder(needs: Needs): (point: StoredPoint) => JsonObject {
  const read = payloadReader(needs.paths);
  return ({ id, payload, vector, score, distance }) => ({
    id,
    payload: payload === undefined ? {} : read(payload),
    vector: needs.vector ? Array.from(vector) : null,
    score: score ?? null,
    distance: distance ?? null,
  });
}
