/** Each vector is its length as a little-endian int32, and then so many float32. */
import type { Input } from '../input/input';
import { type BadRow, FileError, type Row, type Table } from '../table';
import { fixedRecords, MOST_DIMENSION, vectorRow } from './matrix';

export function looksLikeFvecs(head: Buffer): boolean {
  const dimension = head.length < 4 ? 0 : head.readInt32LE();
  if (dimension < 1 || dimension > MOST_DIMENSION) return false;
  const next = 4 + 4 * dimension;
  return head.length === next || (head.length >= next + 4 && head.readInt32LE(next) === dimension);
}

export function openFvecs(input: Input): Table {
  const dimension = input.head.length < 4 ? 0 : input.head.readInt32LE();
  if (dimension < 1 || dimension > MOST_DIMENSION)
    throw new FileError(`it is not an .fvecs file, which starts with a dimension of 1 to ${MOST_DIMENSION}`);
  const size = 4 + 4 * dimension;
  async function* rows(): AsyncIterable<Row | BadRow> {
    let number = 0;
    for await (const bytes of fixedRecords(input.chunks(), 0, size)) {
      if (bytes.length < size) {
        yield {
          place: `row ${number}`,
          problem: `the file is cut short: the row has ${bytes.length} of its ${size} bytes`,
        };
      } else if (bytes.readInt32LE() === dimension) {
        yield vectorRow(number++, dimension, (at) => bytes.readFloatLE(4 + 4 * at));
      } else
        throw new FileError(
          `row ${number}: its dimension is ${bytes.readInt32LE()}, but that of the first is ${dimension}`,
        );
    }
  }
  return { format: 'fvecs', columns: ['vector'], rows: rows() };
}
