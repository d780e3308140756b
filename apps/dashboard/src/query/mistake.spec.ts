import { mistakeIn } from './mistake';

it.each([
  ['SELECT id\nFROM docs WHERE OR x', 2, 17, 'OR x', 'OR'],
  ["SELECT '🙂🙂', $größe FROM docs", 1, 14, '$größe FROM docs', '$größe'],
  ['SELECT "a b" c d', 1, 8, '"a b" c d', '"a b"'],
  ["SELECT 'open\nFROM docs", 1, 8, "'open\nFROM docs", "'"],
  ['SELECT id FROM\n', 2, 1, '', ''],
])('finds the place of a mistake in %j', (statement, line, column, rest, token) => {
  for (const linesBefore of [0, 1]) {
    const sent = `query, line ${line + linesBefore}, column ${column}: no`;
    const { message, start, end } = mistakeIn(statement, sent, linesBefore)!;
    expect([message, statement.slice(start), statement.slice(start, end)]).toEqual([
      `Line ${line}, column ${column}: no`,
      rest,
      token,
    ]);
  }
});

it('gives no place to another error', () => {
  expect(mistakeIn('SELECT', 'collection "query, line 1, column 1: x" does not exist', 0)).toBeUndefined();
});
