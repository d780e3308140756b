import stringWidth from 'string-width';
import { clip } from '../terminal/clip';
import { printable } from '../terminal/printable';

const PLACE = /^query, line (\d+), column (\d+): /;
/** Characters before the mark, and columns from it on. */
const BEFORE = 48;
const AFTER = 28;

const shown = (characters: string[]): string => printable(characters.join('').replaceAll('\t', ' '));

/** The line that the server's message names, and a mark under its column. Empty if it names none. */
export function excerptOf(statement: string, message: string): string[] {
  const [, line, column] = PLACE.exec(message) ?? [];
  const text = statement.split(/\r\n|\r|\n/)[Number(line) - 1];
  if (text === undefined) return [];
  const [characters, at] = [Array.from(text), Number(column) - 1];
  const start = Math.max(0, at - BEFORE);
  const before = `  ${start > 0 ? '…' : ''}${shown(characters.slice(start, at))}`;
  const after = clip(shown(characters.slice(at)), AFTER + BEFORE - (at - start));
  return [before + after, `${' '.repeat(stringWidth(before))}^`];
}
