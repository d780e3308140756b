import { open } from 'node:fs/promises';
import type { Setup } from './protocol';

const PAGE_POINTS = 500;

/** The first `count` points of the file, with their row numbers. */
export async function* pointPages(
  { pointsFile, dimension }: Setup,
  count: number,
): AsyncIterable<{ row: number; vector: Float32Array }[]> {
  const file = await open(pointsFile);
  try {
    for (let first = 0; first < count; first += PAGE_POINTS) {
      const length = Math.min(PAGE_POINTS, count - first);
      const values = new Float32Array(length * dimension);
      const { bytesRead } = await file.read(values, 0, values.byteLength, first * dimension * 4);
      if (bytesRead < values.byteLength) throw new Error(`${pointsFile} ends before point ${first + length}`);
      yield Array.from({ length }, (_, at) => ({
        row: first + at,
        vector: values.subarray(at * dimension, (at + 1) * dimension),
      }));
    }
  } finally {
    await file.close();
  }
}
