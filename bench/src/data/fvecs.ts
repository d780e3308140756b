import { readDataFile } from './data-file';
import { BenchError, type Vectors } from './data-set';

const MAX_DIMENSION = 16_384;
/** Small integers read as float32 fall below this, and no real data set does throughout. */
const SMALLEST_NORMAL = 2 ** -126;

/** Each record is a little-endian int32 dimension and then that many float32 values. */
export function readFvecs(file: string): Vectors {
  const bytes = readDataFile(file);
  const dimension = bytes.length >= 4 ? bytes.readInt32LE(0) : 0;
  if (dimension < 1 || dimension > MAX_DIMENSION) {
    throw new BenchError(
      `${file} is not an fvecs file: it must start with a dimension of 1 to ${MAX_DIMENSION}, as a little-endian int32.`,
    );
  }
  const recordBytes = 4 * (1 + dimension);
  const count = Math.floor(bytes.length / recordBytes);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const values = new Float32Array(count * dimension);
  let largest = 0;
  for (let row = 0; row < count; row++) {
    const stated = view.getInt32(row * recordBytes, true);
    if (stated !== dimension) {
      throw new BenchError(`${file}: vector ${row} has dimension ${stated}, but the first has ${dimension}.`);
    }
    for (let i = 0; i < dimension; i++) {
      const value = view.getFloat32(row * recordBytes + 4 * (1 + i), true);
      if (!Number.isFinite(value)) throw new BenchError(`${file}: value ${i} of vector ${row} is ${value}.`);
      values[row * dimension + i] = value;
      largest = Math.max(largest, Math.abs(value));
    }
  }
  if (bytes.length !== count * recordBytes) {
    throw new BenchError(
      `${file} is truncated: vector ${count} has ${bytes.length % recordBytes} of its ${recordBytes} bytes.`,
    );
  }
  if (largest > 0 && largest < SMALLEST_NORMAL) {
    throw new BenchError(`${file} holds integers, as an ivecs file does, and not float32 values.`);
  }
  return { dimension, count, values };
}
