/** NumPy's format, versions 1 to 3. Its header is matched, never evaluated, and pickled objects are refused. */
import type { Input } from '../input/input';
import { readAt } from '../input/scratch';
import { FileError, quote, type Row, type Table } from '../table';
import { fixedRecords, MOST_DIMENSION, vectorRow } from './matrix';

export const NPY_MAGIC = '\x93NUMPY';
const BLOCK_BYTES = 4 * 2 ** 20;

type Getter = (view: DataView, offset: number, isLittle: boolean) => number;

const GETTERS: Record<string, Getter | undefined> = {
  f2: (view, offset, isLittle) => fromHalf(view.getUint16(offset, isLittle)),
  f4: (view, offset, isLittle) => view.getFloat32(offset, isLittle),
  f8: (view, offset, isLittle) => view.getFloat64(offset, isLittle),
  b1: (view, offset) => view.getUint8(offset),
  i1: (view, offset) => view.getInt8(offset),
  u1: (view, offset) => view.getUint8(offset),
  i2: (view, offset, isLittle) => view.getInt16(offset, isLittle),
  u2: (view, offset, isLittle) => view.getUint16(offset, isLittle),
  i4: (view, offset, isLittle) => view.getInt32(offset, isLittle),
  u4: (view, offset, isLittle) => view.getUint32(offset, isLittle),
  i8: (view, offset, isLittle) => Number(view.getBigInt64(offset, isLittle)),
  u8: (view, offset, isLittle) => Number(view.getBigUint64(offset, isLittle)),
};

function fromHalf(bits: number): number {
  const [sign, exponent, fraction] = [bits & 0x8000 ? -1 : 1, (bits >> 10) & 0x1f, bits & 0x3ff];
  if (exponent === 0x1f) return fraction === 0 ? sign * Infinity : NaN;
  return sign * (exponent === 0 ? fraction * 2 ** -24 : (1024 + fraction) * 2 ** (exponent - 25));
}

interface Matrix {
  start: number;
  count: number;
  dimension: number;
  itemBytes: number;
  isByColumn: boolean;
  itemsOf: (bytes: Buffer) => (item: number) => number;
}

export function openNpy(input: Input): Table {
  const matrix = readHeader(input.head);
  return { format: 'npy', columns: ['vector'], rows: (matrix.isByColumn ? byColumn : byRow)(input, matrix) };
}

function readHeader(head: Buffer): Matrix {
  if (head.length < 12 || head.toString('latin1', 0, 6) !== NPY_MAGIC)
    throw new FileError('it is not a .npy file');
  const version = head[6]!;
  if (version < 1 || version > 3)
    throw new FileError(`it has version ${version} of .npy, but only 1 to 3 are known`);
  const [from, length] = version === 1 ? [10, head.readUInt16LE(8)] : [12, head.readUInt32LE(8)];
  if (from + length > head.length) throw new FileError('the file is cut short inside its header');
  const text = head.toString('latin1', from, from + length);
  const type = /['"]descr['"]\s*:\s*['"]([^'"]*)/.exec(text)?.[1];
  const order = /['"]fortran_order['"]\s*:\s*(True|False)/.exec(text)?.[1];
  const shape = /['"]shape['"]\s*:\s*\(([\d\s,L]*)\)/.exec(text)?.[1];
  if (order === undefined || shape === undefined) throw new FileError('its header is damaged');
  const get = type !== undefined && /^[<>|=]\w\d$/.test(type) ? GETTERS[type.slice(1)] : undefined;
  if (type === undefined || get === undefined) {
    let held = type === undefined ? 'records' : `values of type ${quote(type)}`;
    if (type?.includes('O')) held = 'pickled objects, which are never loaded';
    throw new FileError(`it holds ${held}; save numbers, as with numpy.stack(vectors).astype("float32")`);
  }
  const sizes = (shape.match(/\d+/g) ?? []).map(Number);
  const [count = 0, dimension = 0] = sizes.length === 1 ? [1, ...sizes] : sizes;
  if (sizes.length > 2 || dimension < 1 || dimension > MOST_DIMENSION)
    throw new FileError(`its shape is (${shape}), but vectors need (rows, dimension)`);
  const [itemBytes, isLittle] = [Number(type[2]), !type.startsWith('>')];
  const itemsOf: Matrix['itemsOf'] = (bytes) => {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    return (item) => get(view, item * itemBytes, isLittle);
  };
  return { start: from + length, count, dimension, itemBytes, isByColumn: order === 'True', itemsOf };
}

const surplus = (count: number): FileError =>
  new FileError(`more bytes follow its ${count} rows; save each array to a file of its own`);

async function* byRow(
  input: Input,
  { start, count, dimension, itemBytes, itemsOf }: Matrix,
): AsyncIterable<Row> {
  let number = 0;
  for await (const bytes of fixedRecords(input.chunks(), start, dimension * itemBytes)) {
    if (number === count) throw surplus(count);
    if (bytes.length === dimension * itemBytes) yield vectorRow(number++, dimension, itemsOf(bytes));
  }
  if (number < count)
    throw new FileError(`row ${number}: the file is cut short; its header promises ${count} rows`);
}

/** A block of rows is put together from a piece of each column. */
async function* byColumn(
  input: Input,
  { start, count, dimension, itemBytes, itemsOf }: Matrix,
): AsyncIterable<Row> {
  const file = await input.seekable();
  const end = start + count * dimension * itemBytes;
  if (input.size < end)
    throw new FileError(`the file is cut short: it has ${input.size} of its ${end} bytes`);
  if (input.size > end) throw surplus(count);
  const blockRows = Math.ceil(BLOCK_BYTES / (dimension * itemBytes));
  for (let first = 0; first < count; first += blockRows) {
    const rows = Math.min(blockRows, count - first);
    const pieces = Array.from({ length: dimension }, (_, column) =>
      readAt(file, start + (column * count + first) * itemBytes, rows * itemBytes),
    );
    const itemAt = itemsOf(Buffer.concat(await Promise.all(pieces)));
    input.position = start + (first + rows) * dimension * itemBytes;
    for (let row = 0; row < rows; row++)
      yield vectorRow(first + row, dimension, (at) => itemAt(at * rows + row));
  }
}
