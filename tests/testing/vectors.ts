import { createHash } from 'node:crypto';

/** Uniform in [0, 1), and the same for the same seed. */
export function seededRandom(seed: number): () => number {
  let block = Buffer.alloc(0);
  let offset = 0;
  let blocks = 0;
  return () => {
    if (offset === block.length) {
      block = createHash('shake128', { outputLength: 4096 }).update(`${seed}/${blocks++}`).digest();
      offset = 0;
    }
    return block.readUInt32LE((offset += 4) - 4) / 2 ** 32;
  };
}

export interface ClusteredOptions {
  count: number;
  dimension: number;
  clusters?: number;
  /** The deviation of a point from its centre. Centres deviate from the origin by 1. */
  spread?: number;
  seed?: number;
}

/**
 * Vector `i` lies near centre `i % clusters`. Values are float32, so they come back from a server unchanged.
 * A larger count with the same seed gives the same vectors and then more, which serve as queries.
 */
export function clusteredVectors(options: ClusteredOptions): number[][] {
  const { count, dimension, clusters = 16, spread = 0.25, seed = 1 } = options;
  const random = seededRandom(seed);
  const normal = () => Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
  const centres = Array.from({ length: clusters }, () => Array.from({ length: dimension }, normal));
  return Array.from({ length: count }, (_, index) =>
    centres[index % clusters]!.map((value) => Math.fround(value + spread * normal())),
  );
}
