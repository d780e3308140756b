import type { ValueObject } from '../table';

export type SparseVectors = Record<string, { indices: number[]; values: number[] }>;

/** Named as in an export, and as in the API. */
export interface Point {
  id: string;
  tenant?: string;
  vector?: Float32Array;
  /** In base64. */
  bits?: string;
  sparse?: SparseVectors;
  ttl_seconds?: number;
  /** Holds no bigint. */
  payload: ValueObject;
}

export interface PlacedPoint {
  place: string;
  point: Point;
}
