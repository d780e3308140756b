import type { QueryStats } from '@nearcast/proto';
import { jsonText, type Value, type ValueObject } from '@nearcast/tables';
import stringWidth from 'string-width';
import type { Wire } from '../client/wire';
import { clip } from '../terminal/clip';
import { counted } from '../terminal/format';
import { printable } from '../terminal/printable';

const GAP = '  ';
const LEAST_COLUMNS = 12;
/** Where nothing is cut, one long value must not pad every other row to its width. */
const MOST_PADDED_COLUMNS = 80;
/** A longer text is wider than any terminal, unless it is made of marks that take no room. */
const MOST_MEASURED = 4096;

export interface Result {
  rows: ValueObject[];
  columns: string[];
  stats: Wire<QueryStats>;
}

const widthOf = (text: string): number =>
  text.length > MOST_MEASURED || /^[ -~]*$/.test(text) ? text.length : stringWidth(text);

const cellOf = (value: Value): string =>
  value === null ? 'NULL' : printable(typeof value === 'string' ? value : jsonText(value));

/** @param room The columns of the terminal, to which the widest values are cut. Undefined to cut none. */
export function describeResult({ rows, columns, stats }: Result, room: number | undefined): string[] {
  const values = rows.map((row) => columns.map((name) => (Object.hasOwn(row, name) ? row[name]! : null)));
  const cells = [columns.map(printable), ...values.map((row) => row.map(cellOf))];
  const wanted = columns.map((_, at) => cells.reduce((most, row) => Math.max(most, widthOf(row[at]!)), 1));
  const widest = room === undefined ? MOST_PADDED_COLUMNS : widestFitting(wanted, room);
  const widths = wanted.map((width) => Math.min(width, widest));
  const isNumeric = columns.map(
    (_, at) =>
      values.some((row) => typeof row[at] === 'number') &&
      values.every((row) => typeof row[at] === 'number' || row[at] === null),
  );
  const lineOf = (row: string[]): string =>
    row
      .map((whole, at) => {
        const cell = room !== undefined && widthOf(whole) > widest ? clip(whole, widest) : whole;
        const padding = ' '.repeat(Math.max(0, widths[at]! - widthOf(cell)));
        if (isNumeric[at]) return padding + cell;
        return at === row.length - 1 ? cell : cell + padding;
      })
      .join(GAP);
  const [header, ...lines] = cells.map(lineOf);
  const read = [
    ...(stats.points_read > 0 ? [counted(stats.points_read, 'point')] : []),
    ...(stats.edges_read > 0 ? [counted(stats.edges_read, 'edge')] : []),
  ];
  const isCut = room !== undefined && wanted.some((width) => width > widest);
  return [
    ...(columns.length === 0 ? [] : [header!, widths.map((width) => '-'.repeat(width)).join(GAP)]),
    ...lines,
    `(${counted(rows.length, 'row')}${read.length > 0 ? `; read ${read.join(' and ')}` : ''}${isCut ? '; cut to fit, --json shows all' : ''})`,
  ];
}

/** The greatest width to which columns can be cut so that they fit. Narrow ones leave their share to the others. */
function widestFitting(wanted: number[], room: number): number {
  let left = room - GAP.length * (wanted.length - 1);
  for (const [at, width] of wanted.toSorted((a, b) => a - b).entries()) {
    const share = Math.floor(left / (wanted.length - at));
    if (width > share) return Math.max(LEAST_COLUMNS, share);
    left -= width;
  }
  return room;
}
