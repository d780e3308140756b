import type { IndexSettings, Metric } from './types';

/*
 * The addon takes every vector as a Float32Array. Under a bit metric its elements are words of 32 bits, some
 * of which would be NaN as numbers, so they are only ever copied as a whole.
 */

export function isBitMetric(metric: Metric): boolean {
  return metric === 'hamming' || metric === 'jaccard';
}

/** How many elements the addon keeps of a vector. */
export function storedDimension({ dimension, metric }: Pick<IndexSettings, 'dimension' | 'metric'>): number {
  return isBitMetric(metric) ? Math.ceil(dimension / 32) : dimension;
}

/** Any value but 0 sets its bit. */
export function packBits(vector: Float32Array): Float32Array {
  const words = new Int32Array(Math.ceil(vector.length / 32));
  for (let i = 0; i < vector.length; i++) words[i >>> 5]! |= Number(vector[i] !== 0) << i;
  return new Float32Array(words.buffer);
}

/** The zeros and ones of one packed vector, or of several that follow each other. */
export function unpackBits(packed: Float32Array, dimension: number): Float32Array {
  const words = new Int32Array(packed.buffer, packed.byteOffset, packed.length);
  const wordsPerVector = Math.ceil(dimension / 32);
  const values = new Float32Array((words.length / wordsPerVector) * dimension);
  for (let first = 0, target = 0; first < words.length; first += wordsPerVector) {
    for (let i = 0; i < dimension; i++) values[target++] = (words[first + (i >>> 5)]! >>> i) & 1;
  }
  return values;
}
