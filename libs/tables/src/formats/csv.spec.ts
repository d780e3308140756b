import { read } from '../testing/read';

const column = async (delimiter: string, cells: string[], options = {}) => {
  const lines = cells.map((cell, at) => `${at}${delimiter}"${cell.replaceAll('"', '""')}"`);
  const { points } = await read([`id${delimiter}n`, ...lines].join('\n'), options);
  return points.map(({ payload }) => payload.n);
};

it.each([
  [',', ['1', '-2.5', '1e-3', '', 'NA'], [1, -2.5, 0.001, undefined, undefined]],
  [',', ['7', '007'], ['7', '007']],
  [',', ['+4930123', '12'], ['+4930123', '12']],
  [',', ['12e345', '555 123 456'], ['12e345', '555 123 456']],
  [',', ['1,234.5', '1,234'], [1234.5, 1234]],
  [',', ['1.234'], [1.234]],
  [';', ['1.234,5', '1.234', '0,5'], [1234.5, 1234, 0.5]],
  [';', ['192.168.100.200'], ['192.168.100.200']],
  [',', ['true', 'FALSE'], [true, false]],
  [',', ['true', '1'], ['true', '1']],
  [',', ['NA', 'US'], ['NA', 'US']],
  [',', ['["a"]', '{"b": 1}'], [['a'], { b: 1 }]],
  [',', ['["a"]', '[draft]'], ['["a"]', '[draft]']],
])('types a column as a whole: %s %j', async (delimiter, cells, values) => {
  expect(await column(delimiter, cells)).toEqual(values);
});

it.each([
  [',', ['1.234', '1,234'], /line 2: column "n" has "1.234", but line 3 has "1,234".*--decimal/],
  [';', ['1.234'], /line 2: .*--decimal/],
  [',', ['1,234'], /line 2: .*--decimal/],
  [',', ['1,2'], /a number or a list/],
  [';', ['1.5', '2,5'], /another decimal mark.*--as-text "n"/],
])('does not guess at %s %j', async (delimiter, cells, message) => {
  await expect(column(delimiter, cells)).rejects.toThrow(message);
  expect(await column(delimiter, cells, { asText: ['n'] })).toEqual(cells);
});

it('settles the decimal mark by a flag, or by another column', async () => {
  expect(await column(';', ['1.234', '1,234'], { decimal: 'comma' })).toEqual([1234, 1.234]);
  expect((await read('id;a;b\n1;1,234;0,5')).points[0].payload).toEqual({ a: 1.234, b: 0.5 });
});

it('lets the last row of a long file make a column text, and says so', async () => {
  const { points, notes } = await read(`id,zip\n${'a,12345\n'.repeat(20_000)}b,01234\n`);
  expect([points[0].payload.zip, points.at(-1).payload.zip]).toEqual(['12345', '01234']);
  expect(notes).toEqual([expect.stringContaining('line 20002 has "01234"')]);
});

it('names the line of each ragged row, counting those inside cells', async () => {
  const { points, bad, notes } = await read('id,text\na,"x\ny"\n\nb\nc,1,2\nid,text\nd,5" disk,,\n');
  expect(points.map(({ payload }) => payload.text)).toEqual(['x\ny', '5" disk']);
  expect(bad).toEqual([
    expect.stringMatching(/^line 5: .* has 1$/),
    expect.stringMatching(/^line 6: .*quotes/),
  ]);
  expect(notes).toEqual([expect.stringContaining('Line 7 repeats the header')]);
});

it.each([
  ['id,a,a\n1,2,3', 'line 1: columns 2 and 3 are both named "a"'],
  ['id,_id\n1,2', 'both "id" and "_id" could be the id; choose with --id-column'],
  ['id,text\na,b\nc,"cut sh', 'line 3: a quote is not closed'],
  ['id,text\na,"open\nb,c\nd,say "x" now\n', /line 2: .*--no-quotes/],
  ['0.5,0.25\n0.1,0.2', /line 1: "0.5" looks like data.*--no-header/],
  ['the 0.5 -0.25 0.1\nof 0.1 0.2 0.3', 'looks like data'],
  ['v0,v1,e0,e1\n1,2,3,4', 'both "v0..v1" and "e0..e1" could be the vector'],
  ['v0,v1,v3\n1,2,3', 'a number is missing'],
  ['PK\x03\x04', 'ZIP archive'],
  [' \n', 'it is empty'],
])('refuses %j', async (text, message) => {
  await expect(read(text)).rejects.toThrow(message);
});

it.each([
  ['a 1.5 2', { header: false, delimiter: ' ', idColumn: '0' }, { id: 'a', vector: [1.5, 2], payload: {} }],
  ['a,1,2', { header: false, idColumn: '0' }, { id: 'a', vector: [1, 2], payload: {} }],
  [
    'k,x,y,id\na,1,2,b',
    { idColumn: 'K', vectorColumn: 'x..y' },
    { id: 'a', vector: [1, 2], payload: { id: 'b' } },
  ],
  ['id,ID\na,b', { idColumn: 'ID' }, { id: 'b', payload: { id: 'a' } }],
  [
    'id,body,tenant,x\na,12,t,1',
    { textColumn: 'body', plainColumn: ['tenant'], dropColumn: ['x'] },
    { id: 'a', payload: { text: '12', tenant: 't' } },
  ],
  ['id\tnote\ttext\na\t\t"Hi" she said', { quotes: false }, { id: 'a', payload: { text: '"Hi" she said' } }],
  ['id\tnote\ttext\n"a"\t\t b ', {}, { id: 'a', payload: { text: 'b' } }],
  ['id,text\nid,2024\na,1', { headerLine: 2 }, { id: 'a', payload: { 2024: 1 } }],
  ['sep=;\nid;__proto__\na;b', {}, { id: 'a', payload: JSON.parse('{"__proto__":"b"}') }],
  ['Sales, March\nid,text\na,b', { idPrefix: 'x-' }, { id: 'x-a', payload: { text: 'b' } }],
  ['id;vector\na;[0,5 1,5]', {}, { id: 'a', vector: [0.5, 1.5], payload: {} }],
  ['id;vector\na;[1, 2, 3]', {}, { id: 'a', vector: [1, 2, 3], payload: {} }],
])('reads %j with %j', async (text, options, point) => {
  expect((await read(text, options)).points).toEqual([point]);
});

it('takes no row for the header only because a cell of it says "text"', async () => {
  const { points } = await read('name,kind\na,image\nb,text\n');
  expect(points.map(({ payload }) => payload.name)).toEqual(['a', 'b']);
});

it('says which columns there are when a flag names another', async () => {
  await expect(read('id,a\n1,2', { textColumn: 'b' })).rejects.toThrow('no column "b", only "id", "a"');
});
