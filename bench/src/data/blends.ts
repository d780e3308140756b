import { createHash } from 'node:crypto';
import { vectorAt, type Vectors } from './data-set';

const [LEAST_SHARE, MOST_SHARE] = [0.1, 0.5];

/**
 * Any number of distinct vectors from a real set. Each lies a tenth to half of the way from one point to another,
 * all three chosen by a hash of its row. So a short list is the start of a long one, and has the same distribution.
 */
export function blendsOf(source: Vectors, count: number): Vectors {
  const { dimension } = source;
  const values = new Float32Array(count * dimension);
  for (let row = 0; row < count; row++) {
    const dice = createHash('sha256').update(String(row)).digest();
    const first = dice.readUInt32LE(0) % source.count;
    const second = (first + 1 + (dice.readUInt32LE(4) % (source.count - 1))) % source.count;
    const share = LEAST_SHARE + ((MOST_SHARE - LEAST_SHARE) * dice.readUInt32LE(8)) / 2 ** 32;
    const [from, to] = [vectorAt(source, first), vectorAt(source, second)];
    for (let i = 0; i < dimension; i++) values[row * dimension + i] = from[i]! + share * (to[i]! - from[i]!);
  }
  return { dimension, count, values };
}
