import { gzipSync } from 'node:zlib';
import { read } from '../testing/read';

const ROWS = [
  [1, 2],
  [3, 4],
  [5, 6],
];
const HALVES = [0, 0x3c00, 0x4000, 0x4200, 0x4400, 0x4500, 0x4600];
const ARRAYS: Record<string, (values: number[]) => ArrayBufferView> = {
  f2: (values) => Uint16Array.from(values, (value) => HALVES[value]!),
  f4: (values) => Float32Array.from(values),
  f8: (values) => Float64Array.from(values),
  u1: (values) => Uint8Array.from(values),
  i2: (values) => Int16Array.from(values),
  u4: (values) => Uint32Array.from(values),
  i8: (values) => BigInt64Array.from(values, BigInt),
};

function npy(
  type: string,
  body: Uint8Array,
  { version = 1, isFortran = false, shape = '3, 2' } = {},
): Buffer {
  const header = `{'descr': '${type}', 'fortran_order': ${isFortran ? 'True' : 'False'}, 'shape': (${shape}), }\n`;
  const length = [header.length, 0, ...(version === 1 ? [] : [0, 0])];
  return Buffer.concat([
    Buffer.from('\x93NUMPY', 'latin1'),
    Buffer.from([version, 0, ...length]),
    Buffer.from(header),
    body,
  ]);
}

const bytesOf = (array: ArrayBufferView) => Buffer.from(array.buffer);
const floats = bytesOf(Float32Array.from(ROWS.flat()));
const fvecs = (rows: number[][]) =>
  Buffer.concat(rows.flatMap((row) => [Int32Array.of(row.length), Float32Array.from(row)].map(bytesOf)));

it.each(Object.keys(ARRAYS))(
  'reads .npy of %s in both byte orders, both layouts and all versions',
  async (type) => {
    for (const [at, order] of ['<', '>', '<', '>'].entries()) {
      const isFortran = at > 1;
      const body = bytesOf(ARRAYS[type]!(isFortran ? [1, 3, 5, 2, 4, 6] : ROWS.flat()));
      const size = Number(type[1]);
      if (order === '>')
        for (let item = 0; item < 6; item++) body.subarray(item * size, (item + 1) * size).reverse();
      const bytes = npy(order + type, body, { version: 1 + (at % 3), isFortran });
      const { points } = await read(at % 2 ? gzipSync(bytes) : bytes);
      expect(points).toEqual(ROWS.map((vector, id) => ({ id: String(id), vector, payload: {} })));
    }
  },
);

it('reads small and negative halves', async () => {
  const { points } = await read(npy('<f2', bytesOf(Uint16Array.of(1, 0xc100, 0x7bff)), { shape: '3,' }));
  expect(points[0].vector).toEqual([2 ** -24, -2.5, 65_504]);
});

it('reads a matrix in Fortran order that takes several blocks', async () => {
  const [count, dimension] = [1100, 1000];
  const body = bytesOf(Float32Array.from({ length: count * dimension }, (_, at) => at));
  const { points } = await read(npy('<f4', body, { isFortran: true, shape: `${count}, ${dimension}` }));
  expect(points.map(({ vector }) => vector[999])).toEqual(
    Array.from({ length: count }, (_, row) => 999 * count + row),
  );
});

it.each([
  ['pickled objects, which are never loaded', npy('|O', floats)],
  ['values of type "<U8"', npy('<U8', floats)],
  ['its shape is (1, 3, 2)', npy('<f4', floats, { shape: '1, 3, 2' })],
  ['version 4', npy('<f4', floats, { version: 4 })],
  ['row 2: the file is cut short', npy('<f4', floats.subarray(1))],
  ['cut short', npy('<f4', floats.subarray(1), { isFortran: true })],
  ['more bytes follow its 2 rows', npy('<f4', floats, { shape: '2, 2' })],
  [
    'row 2: its dimension is 3',
    fvecs([
      [1, 2],
      [3, 4],
      [5, 6, 7],
    ]),
  ],
])('refuses: %s', async (message, bytes) => {
  await expect(read(bytes)).rejects.toThrow(message);
});

it('numbers the rows of .fvecs, bad ones too, from an offset and behind a prefix', async () => {
  const bytes = fvecs([
    [1, 2],
    [NaN, 4],
    [5, 6],
    [7, 8],
  ]).subarray(0, -1);
  const { points, bad } = await read(bytes, { idOffset: 10, idPrefix: 'b-' });
  expect(points.map(({ id, vector }) => [id, vector])).toEqual([
    ['b-10', [1, 2]],
    ['b-12', [5, 6]],
  ]);
  expect(bad).toEqual(['row 1: value 1 of the vector is NaN', expect.stringMatching(/^row 3: .*cut short/)]);
  await expect(read(bytes, {}, 'truth.ivecs')).rejects.toThrow('holds integers');
});
