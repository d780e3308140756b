/** The place in a statement that the server's error names. */

const PLACED = /^query, line (\d+), column (\d+): (.*)$/s;
const TOKEN = /^(?:'[^']*'|"[^"]*"|`[^`]*`|[$\p{L}\p{N}_]+|\S)?/u;

export class Mistake extends Error {
  constructor(
    message: string,
    /** The word, string or sign that is at fault, as offsets into the statement. They are equal at its end. */
    readonly start: number,
    readonly end: number,
  ) {
    super(message);
  }
}

/** @param linesBefore The lines that were sent ahead of the statement. */
export function mistakeIn(statement: string, message: string, linesBefore: number): Mistake | undefined {
  const [, sentLine, column, problem] = PLACED.exec(message) ?? [];
  if (problem === undefined) return undefined;
  const line = Math.max(1, Number(sentLine) - linesBefore);
  const lines = statement.split('\n');
  const text = lines[line - 1] ?? '';
  // The server's columns count code points.
  const before = Array.from(text)
    .slice(0, Number(column) - 1)
    .join('');
  const start = [...lines.slice(0, line - 1), before].join('\n').length;
  const [token] = TOKEN.exec(text.slice(before.length))!;
  return new Mistake(`Line ${line}, column ${column!}: ${problem}`, start, start + token.length);
}
