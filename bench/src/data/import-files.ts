/** One table in each format that `nearcast import` reads. Its vectors are those of a data set, over and over. */
import { type ExportFormat, jsonText, type Point, writePoints } from '@nearcast/tables';
import { Readable } from 'node:stream';
import { vectorAt, type Vectors } from './data-set';

type Content = Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;

/** NumPy pads its header to a multiple of 64 bytes. */
const NPY_HEADER_BYTES = 128;

function* pointsOf(vectors: Vectors, count: number): Generator<Point & { vector: Float32Array }> {
  for (let row = 0; row < count; row++) {
    const payload = { text: `point ${row % 1000}`, rank: row };
    yield { id: `p${row}`, vector: vectorAt(vectors, row % vectors.count), payload };
  }
}

const bytesOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array =>
  new Uint8Array(buffer, byteOffset, byteLength);

function exported(format: ExportFormat, vectors: Vectors, count: number): Content {
  const pages = Readable.from(pointsOf(vectors, count)).map((point: Point) => [point]);
  return writePoints(format, { dimension: vectors.dimension, multi_tenant: false }, pages);
}

/** By the file's extension. */
export const IMPORT_FILES: Record<string, (vectors: Vectors, count: number) => Content> = {
  jsonl: (vectors, count) => exported('jsonl', vectors, count),
  *json(vectors, count) {
    for (const point of pointsOf(vectors, count)) yield `${point.id === 'p0' ? '[' : ','}${jsonText(point)}`;
    yield ']';
  },
  *csv(vectors, count) {
    yield 'id,vector,text,rank\n';
    for (const { id, vector, payload } of pointsOf(vectors, count))
      yield `${id},"${jsonText(vector)}",${jsonText(payload.text)},${jsonText(payload.rank)}\n`;
  },
  parquet: (vectors, count) => exported('parquet', vectors, count),
  *npy(vectors, count) {
    const header = `{'descr': '<f4', 'fortran_order': False, 'shape': (${count}, ${vectors.dimension}), }`;
    const length = NPY_HEADER_BYTES - 10;
    yield Buffer.from(
      `\x93NUMPY\x01\0${String.fromCharCode(length)}\0${header.padEnd(length - 1)}\n`,
      'latin1',
    );
    for (const { vector } of pointsOf(vectors, count)) yield bytesOf(vector);
  },
  *fvecs(vectors, count) {
    for (const { vector } of pointsOf(vectors, count))
      yield* [Int32Array.of(vector.length), vector].map(bytesOf);
  },
};
