import type { Vectors } from './data-set';

const HELD_OUT = 1000;

/** Holds queries out at even steps through the rows: 1,000, or a tenth of a small set. */
export function holdOut(
  rows: number,
  dimension: number,
  vectorOf: (row: number) => ArrayLike<number>,
): { base: Vectors; queries: Vectors } {
  const queryCount = Math.min(HELD_OUT, Math.ceil(rows / 10));
  const stride = Math.floor(rows / queryCount);
  const room = (count: number): Vectors => ({
    dimension,
    count: 0,
    values: new Float32Array(count * dimension),
  });
  const base = room(rows - queryCount);
  const queries = room(queryCount);
  for (let row = 0; row < rows; row++) {
    const target = row % stride === stride - 1 && queries.count < queryCount ? queries : base;
    target.values.set(vectorOf(row), target.count++ * dimension);
  }
  return { base, queries };
}
