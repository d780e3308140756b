/** What the formats share that hold nothing but vectors. Their rows count from 0, as their ids do. */
import type { Row } from '../table';

/** Bounds what a damaged header can make a reader allocate. */
export const MOST_DIMENSION = 2 ** 16;

export function vectorRow(number: number, dimension: number, valueAt: (at: number) => number): Row {
  const vector = new Float32Array(dimension);
  for (let at = 0; at < dimension; at++) vector[at] = valueAt(at);
  return { place: `row ${number}`, fields: new Map([['vector', vector]]) };
}

/** Pieces of `size` bytes from `start` on. Only the last can be shorter. */
export async function* fixedRecords(
  chunks: AsyncIterable<Buffer>,
  start: number,
  size: number,
): AsyncIterable<Buffer> {
  let [rest, skipped] = [Buffer.alloc(0), 0];
  for await (const chunk of chunks) {
    const skip = Math.min(chunk.length, start - skipped);
    skipped += skip;
    rest = Buffer.concat([rest, chunk.subarray(skip)]);
    for (; rest.length >= size; rest = rest.subarray(size)) yield rest.subarray(0, size);
  }
  if (rest.length > 0) yield rest;
}
