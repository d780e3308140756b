import type { Metric } from '@nearcast/engine';

/** Concatenated vectors of one dimension. */
export interface Vectors {
  dimension: number;
  count: number;
  values: Float32Array;
}

export interface DataSet {
  name: string;
  metric: Exclude<Metric, 'hamming' | 'jaccard'>;
  base: Vectors;
  queries: Vectors;
  /** The class of each point and of each query, where the data set has classes. */
  labels?: { base: Uint8Array; queries: Uint8Array } | undefined;
}

/** A fault that the user can mend; its message is shown without a stack. */
export class BenchError extends Error {
  override readonly name = 'BenchError';
}

export function vectorAt({ values, dimension }: Vectors, row: number): Float32Array {
  return values.subarray(row * dimension, (row + 1) * dimension);
}

export function firstVectors(vectors: Vectors, limit: number): Vectors {
  const count = Math.min(limit, vectors.count);
  return { ...vectors, count, values: vectors.values.subarray(0, count * vectors.dimension) };
}

export function vectorList(vectors: Vectors): Float32Array[] {
  return Array.from({ length: vectors.count }, (_, row) => vectorAt(vectors, row));
}

export function messageOf(error: unknown): string {
  return typeof error === 'object' && error && 'message' in error ? String(error.message) : String(error);
}
