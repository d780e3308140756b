import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { encode } from 'iconv-lite';
import { read } from './testing/read';

const WORDS = [
  'Café',
  'très',
  'Zürich',
  'it’s',
  '5 €',
  'a,b',
  'c;d',
  '"so"',
  'two\nlines',
  'tab\there',
  'plain',
];
const row = fc.record({
  id: fc.constantFrom('007', '0', '1.50', '1e5', '12345678901234567890', 'é-1'),
  vector: fc.array(
    fc.integer({ min: -999, max: 999 }).map((n) => n / 8),
    { minLength: 3, maxLength: 3 },
  ),
  text: fc.array(fc.constantFrom(...WORDS), { minLength: 1, maxLength: 5 }).map((words) => words.join(' ')),
  price: fc.integer({ min: -99_999, max: 99_999 }).map((n) => n + 0.25),
  zip: fc.constantFrom('01234', '00501'),
  sold: fc.boolean(),
});
const rows = fc.array(row, { minLength: 1, maxLength: 6 });
const storage = fc.record({
  encoding: fc.constantFrom('utf8', 'utf16le', 'utf16be', 'win1252'),
  addBOM: fc.boolean(),
  lineEnd: fc.constantFrom('\n', '\r\n', '\r'),
  hasLastLineEnd: fc.boolean(),
  isGzipped: fc.boolean(),
});
const spelling = fc.record({
  id: fc.constantFrom('id', 'ID', '_id'),
  vector: fc.constantFrom('vector', 'Embedding', 'VALUES'),
  text: fc.constantFrom('text', 'Text'),
});

function save(text: string, { encoding, addBOM, lineEnd, hasLastLineEnd, isGzipped }: any): Buffer {
  const bytes = encode(`${text}${hasLastLineEnd ? '\n' : ''}`.replaceAll('\n', lineEnd), encoding, {
    addBOM,
  });
  return isGzipped ? gzipSync(bytes) : bytes;
}

async function expectPoints(bytes: Buffer, table: any[]) {
  const { points, bad } = await read(bytes);
  expect(bad).toEqual([]);
  expect(points).toEqual(table.map(({ id, vector, ...payload }) => ({ id, vector, payload })));
}

const VECTOR_STYLES: Record<string, (values: number[]) => string> = {
  json: (values) => JSON.stringify(values),
  python: (values) => `[${values.join(', ')}]`,
  numpy: (values) =>
    `[ ${values.map((value) => (Number.isInteger(value) ? `${value}.` : value)).join('\n  ')}]`,
  repr: (values) =>
    `array([${values.map((value) => value.toExponential()).join(',\n       ')}], dtype=float32)`,
  scalars: (values) => `[${values.map((value) => `np.float32(${value})`).join(', ')}]`,
  postgres: (values) => `{${values.join()}}`,
};

it('reads the same points from a table however it was saved', async () => {
  const style = fc.record({
    delimiter: fc.constantFrom(',', ';', '\t', '|'),
    vector: fc.constantFrom('spread', ...Object.keys(VECTOR_STYLES)),
    title: fc.constantFrom('', 'Products\n', 'Exported on 1 May, 2024\n\n'),
    quotesAll: fc.boolean(),
    hasBlankRows: fc.boolean(),
    hasLastDelimiter: fc.boolean(),
  });
  await fc.assert(
    fc.asyncProperty(rows, style, spelling, storage, async (table, how, names, stored) => {
      const { delimiter } = how;
      const number = (value: number) => (delimiter === ';' ? String(value).replace('.', ',') : String(value));
      const isSpread = how.vector === 'spread';
      const cell = (text: string) =>
        how.quotesAll || /["\n]/.test(text) || text.includes(delimiter)
          ? `"${text.replaceAll('"', '""')}"`
          : text;
      const lines = [
        [names.id, ...(isSpread ? ['v0', 'v1', 'v2'] : [names.vector]), names.text, 'price', 'zip', 'sold'],
        ...table.map(({ id, vector, text, price, zip, sold }) => [
          id,
          ...(isSpread ? vector.map(number) : [VECTOR_STYLES[how.vector]!(vector)]),
          text,
          number(price),
          zip,
          sold ? 'TRUE' : 'false',
        ]),
      ].map((cells) => cells.map(cell).join(delimiter) + (how.hasLastDelimiter ? delimiter : ''));
      const between = how.hasBlankRows ? `\n\n${delimiter.repeat(5)}\n` : '\n';
      await expectPoints(save(how.title + lines.join(between), stored), table);
    }),
    { seed: 1, numRuns: 200 },
  );
});

it('reads the same points from JSON however it is laid out', async () => {
  const layouts: ((objects: object[]) => string)[] = [
    (objects) => objects.map((object) => JSON.stringify(object)).join('\n\n'),
    (objects) => objects.map((object) => JSON.stringify(object, null, 2)).join('\n'),
    (objects) => JSON.stringify(objects),
    (objects) => JSON.stringify(objects, null, '\t'),
    (objects) => JSON.stringify({ id: 'export-1', tags: ['a'], data: objects, count: 1 }),
    (objects) =>
      JSON.stringify({ result: { points: objects, next_page_offset: null }, status: 'ok' }, null, 1),
  ];
  const nesting = fc.constantFrom(undefined, 'payload', 'metadata');
  await fc.assert(
    fc.asyncProperty(
      rows,
      fc.constantFrom(...layouts),
      nesting,
      spelling,
      storage,
      async (table, layout, key, names, stored) => {
        const objects = table.map(({ id, vector, text, ...rest }) => ({
          [names.id]: id,
          [names.vector]: vector,
          ...(key ? { [key]: { text, ...rest } } : { [names.text]: text, ...rest }),
        }));
        await expectPoints(save(layout(objects).replace(/"(\d{20})"/g, '$1'), stored), table);
      },
    ),
    { seed: 2, numRuns: 150 },
  );
});

it.each([
  [
    'win1251',
    'Это обычный русский текст о погоде в Москве, который достаточно длинный для того, чтобы его узнать',
  ],
  ['shift_jis', 'これは東京の天気についての普通の日本語の文章です。今日はとても良い天気ですね。'],
  ['win1252', 'Übergröße'],
])('recognises %s after a long start in ASCII, and says so', async (encoding, text) => {
  const filler = `a,${'plain words '.repeat(10_000)}x\n`;
  const { points, notes } = await read(encode(`id,text\n${filler}b,"${text}"\n`, encoding));
  expect(points[1].payload.text).toBe(text);
  expect(notes[0]).toContain('--encoding');
});

it('takes a named encoding, and refuses bytes that are not of it', async () => {
  const bytes = encode('id,text\na,x\nb,Łódź\n', 'win1250');
  expect((await read(bytes, { encoding: 'windows-1250' })).points[1].payload.text).toBe('Łódź');
  await expect(read(bytes, { encoding: 'utf-8' })).rejects.toThrow('line 3: the bytes are not utf-8');
});

it('keeps characters and line ends whole wherever a chunk ends', async () => {
  for (let pad = 0; pad < 8; pad++) {
    const text = `${'x'.repeat(65_520 + pad)}😀`;
    const { points, bad } = await read(`id,text\r\na,${text}\r\nb\r\n`);
    expect(points[0].payload.text).toBe(text);
    expect(bad).toEqual(['line 3: expected 2 cells, but the row has 1']);
  }
});
