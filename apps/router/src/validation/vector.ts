/** Dense vectors. Those of bits travel to the shards as floats of 0 and 1. */
import { inMiB, LIMITS } from '@nearcast/platform';
import type { CollectionSpec, Metric } from '@nearcast/proto/internal';
import { quote, Refusal } from './refusal';

/** A vector in either of its public forms. An empty one is absent. */
export interface VectorInput {
  vector: Float32Array;
  bits?: Uint8Array | undefined;
}

export function isBitMetric(metric: Metric): boolean {
  return metric === 'hamming' || metric === 'jaccard';
}

export function hasVector({ vector, bits }: VectorInput): boolean {
  return vector.length > 0 || (bits !== undefined && bits.length > 0);
}

/** Takes both forms at once if they agree, so that a point can be written as it was read. */
export function parseVector({ vector, bits }: VectorInput, collection: CollectionSpec): Float32Array {
  if (bits === undefined || bits.length === 0) {
    checkValues(vector, collection);
    return vector;
  }
  const unpacked = unpack(bits, collection);
  if (vector.length > 0) {
    checkValues(vector, collection);
    const at = vector.findIndex((value, position) => value !== unpacked[position]);
    if (at >= 0) throw new Refusal(`vector[${at}] differs from its bit in bits; give only one of the two`);
  }
  return unpacked;
}

/** The packed form of a vector that is returned; undefined unless it is one of bits. */
export function bitsOf(vector: Float32Array, { settings }: CollectionSpec): Uint8Array | undefined {
  if (vector.length === 0 || !isBitMetric(settings.metric)) return undefined;
  const bits = new Uint8Array(Math.ceil(vector.length / 8));
  for (let at = 0; at < vector.length; at++) bits[at >>> 3]! |= vector[at]! << (7 - (at & 7));
  return bits;
}

/** Packed vectors swell 32 times in the router, and count against the size of a request as that. */
export function checkUnpackedSize(field: string, count: number, { name, settings }: CollectionSpec): void {
  const most = Math.floor(LIMITS.requestBytes / (4 * settings.dimension));
  if (count <= most || !isBitMetric(settings.metric)) return;
  throw new Refusal(
    `${field} has ${count} vectors, but one request to collection ${quote(name)} may have ${most}: ` +
      `each bit counts as 4 bytes of the limit of ${inMiB(LIMITS.requestBytes)}`,
    true,
  );
}

function unpack(bits: Uint8Array, { name, settings: { dimension, metric } }: CollectionSpec): Float32Array {
  if (!isBitMetric(metric)) {
    throw new Refusal(`bits is for hamming and jaccard, but collection ${quote(name)} uses ${metric}`, true);
  }
  const bytes = Math.ceil(dimension / 8);
  if (bits.length !== bytes) {
    throw new Refusal(
      `bits has ${bits.length} bytes, but collection ${quote(name)} has dimension ${dimension}, which takes ${bytes}`,
      true,
    );
  }
  const spare = bytes * 8 - dimension;
  if ((bits[bytes - 1]! & ((1 << spare) - 1)) !== 0) {
    throw new Refusal(
      `bits has a bit set beyond dimension ${dimension}; the lowest ${spare} of its last byte must be 0`,
      true,
    );
  }
  const vector = new Float32Array(dimension);
  for (let at = 0; at < dimension; at++) vector[at] = (bits[at >>> 3]! >>> (7 - (at & 7))) & 1;
  return vector;
}

function checkValues(vector: Float32Array, { name, settings: { dimension, metric } }: CollectionSpec): void {
  if (vector.length !== dimension) {
    const hint = isBitMetric(metric) ? '; give a 0 or a 1 for each, or packed bytes as bits' : '';
    throw new Refusal(
      `vector has ${vector.length} values, but collection ${quote(name)} has dimension ${dimension}${hint}`,
      true,
    );
  }
  if (isBitMetric(metric)) {
    for (let at = 0; at < dimension; at++) {
      if (vector[at] === 0 || vector[at] === 1) continue;
      throw new Refusal(
        `vector[${at}] is ${vector[at]}, but collection ${quote(name)} uses ${metric}, so it must be 0 or 1`,
        true,
      );
    }
  } else if (checkFinite('vector', vector) === 0 && metric === 'cosine' && dimension > 0) {
    throw new Refusal(
      `vector is all zeros, so it has no direction, but collection ${quote(name)} uses cosine`,
      true,
    );
  }
}

/** Returns the sum of the squares. */
export function checkFinite(field: string, values: Float32Array): number {
  const squares = sumOfSquares(values);
  if (Number.isFinite(squares)) return squares;
  const at = values.findIndex((value) => !Number.isFinite(value));
  const found = Number.isNaN(values[at]) ? 'NaN' : 'infinite, or beyond the range of float32';
  throw new Refusal(`${field}[${at}] is ${found}; values must be finite and within ±3.4e38`);
}

/** In doubles no float32 square overflows or vanishes. Four sums let the additions overlap. */
function sumOfSquares(vector: Float32Array): number {
  let a = 0;
  let b = 0;
  let c = 0;
  let d = 0;
  let at = 0;
  for (const end = vector.length - 3; at < end; at += 4) {
    a += vector[at]! * vector[at]!;
    b += vector[at + 1]! * vector[at + 1]!;
    c += vector[at + 2]! * vector[at + 2]!;
    d += vector[at + 3]! * vector[at + 3]!;
  }
  for (; at < vector.length; at++) a += vector[at]! * vector[at]!;
  return a + b + c + d;
}
