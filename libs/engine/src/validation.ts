import { isPoint } from './contents';
import { MAX_ID_BYTES } from './point-table';
import type { Change, IndexSettings, Query } from './types';

const MAX_DIMENSION = 16_384;
const MAX_M = 10_000;
const MAX_UINT31 = 2 ** 31 - 1;

function requireInteger(name: string, value: number, min: number, max: number): void {
  if (Number.isInteger(value) && value >= min && value <= max) return;
  throw new RangeError(`${name} must be an integer from ${min} to ${max}, not ${value}`);
}

export function validateSettings({ dimension, type, m, efConstruction }: IndexSettings): void {
  requireInteger('dimension', dimension, 0, MAX_DIMENSION);
  if (dimension === 0 || type !== 'hnsw') return;
  requireInteger('m', m, 2, MAX_M);
  requireInteger('efConstruction', efConstruction, 1, MAX_UINT31);
}

export function validateChanges(changes: readonly Change[], dimension: number): void {
  for (const change of changes) {
    if (3 * change.id.length > MAX_ID_BYTES) {
      throw new RangeError(
        `an id may have ${Math.floor(MAX_ID_BYTES / 3)} characters, not ${change.id.length}`,
      );
    }
    // Without dense vectors, whatever a point has is ignored.
    if (dimension === 0 || !isPoint(change)) continue;
    const { id, vector } = change;
    if (vector.length !== dimension) {
      throw new RangeError(`point "${id}" has ${vector.length} values, but the dimension is ${dimension}`);
    }
    if (!isFiniteVector(vector)) throw new RangeError(`point "${id}" holds NaN or an infinity`);
  }
}

/** No sum of float32 values overflows a double. */
function isFiniteVector(vector: Float32Array): boolean {
  let sum = 0;
  for (let at = 0; at < vector.length; at++) sum += vector[at]!;
  return Number.isFinite(sum);
}

export function validateQuery({ vector, k, effort }: Query, dimension: number): void {
  if (dimension === 0) throw new RangeError('this partition has no dense vectors to search');
  if (vector.length !== dimension) {
    throw new RangeError(`the query has ${vector.length} values, but the dimension is ${dimension}`);
  }
  requireInteger('k', k, 1, MAX_UINT31);
  if (effort.kind === 'ef') requireInteger('ef', effort.ef, 1, MAX_UINT31);
  if (effort.kind === 'recall' && !(effort.target > 0 && effort.target <= 1)) {
    throw new RangeError(`the recall target must be above 0 and at most 1, not ${effort.target}`);
  }
}
