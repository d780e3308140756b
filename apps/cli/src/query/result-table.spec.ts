import stringWidth from 'string-width';
import { excerptOf } from './mistake';
import { describeResult } from './result-table';

const stats = { points_read: 2, edges_read: 0 };

it('aligns the columns in their order, and shows control characters as escapes', () => {
  const rows: any[] = [
    { 1: 5, name: '潮\x1b[2J', constructor: [1, { a: null }] },
    { 1: 12.5, name: null },
  ];
  expect(describeResult({ rows, columns: ['name', '1', 'constructor'], stats }, undefined)).toEqual([
    'name            1  constructor',
    '-----------  ----  --------------',
    '潮\\u001b[2J     5  [1,{"a":null}]',
    'NULL         12.5  NULL',
    '(2 rows; read 2 points)',
  ]);
});

it('cuts only the widest values to fit a terminal, and says so', () => {
  const rows = [{ a: '潮'.repeat(50), id: 'a-short-id', b: 'x'.repeat(9000) }];
  const [, , row, footer] = describeResult({ rows, columns: ['a', 'id', 'b'], stats }, 60);
  expect(row).toMatch(/^潮+… +a-short-id {2}x+…$/);
  expect(stringWidth(row!)).toBe(60);
  expect(footer).toContain('cut to fit');
});

it('marks the column of a mistake, after wide characters and in a long line', () => {
  expect(excerptOf("a\r\n'潮😀'\tOR b", 'query, line 2, column 6: no')).toEqual([
    "  '潮😀' OR b",
    '         ^',
  ]);
  const [line, mark] = excerptOf(`${'a'.repeat(500)}!${'b'.repeat(500)}`, 'query, line 1, column 501: no');
  expect([line!.length < 80, line![mark!.indexOf('^')]]).toEqual([true, '!']);
  expect(excerptOf('a', 'collection is required')).toEqual([]);
});
