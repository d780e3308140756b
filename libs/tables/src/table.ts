/** What every format is read into. */

/** A bigint is an integer that a double would round. */
export type Value = null | boolean | number | bigint | string | Value[] | Float32Array | ValueObject;
export interface ValueObject {
  [key: string]: Value;
}

export type Format = 'jsonl' | 'json' | 'csv' | 'tsv' | 'parquet' | 'npy' | 'fvecs';

export type DecimalMark = 'point' | 'comma';

/** The longest row of a text format, in characters. It bounds the memory that a line without end can take. */
export const MOST_ROW_LENGTH = 32 * 2 ** 20;
export const TOO_LONG = `the row is longer than the limit of ${MOST_ROW_LENGTH / 2 ** 20} MiB`;

/** A place is where a person would look, such as `line 12` or `row 7`. */
export interface Row {
  place: string;
  fields: Map<string, Value>;
}

export interface BadRow {
  place: string;
  problem: string;
}

export interface Table {
  format: Format;
  /** Where the format declares them. */
  columns?: string[];
  /** What an export says of itself, where that is kept apart from the rows. */
  manifest?: Value;
  /** Ends with a FileError where the rest cannot be read. */
  rows: AsyncIterable<Row | BadRow>;
}

export interface ReadOptions {
  format?: Format;
  encoding?: string;
  delimiter?: string;
  decimal?: DecimalMark;
  headerLine?: number;
  header?: boolean;
  quotes?: boolean;
  /** The key of the array of rows in a JSON object. */
  rowsKey?: string;
  /** Is told of whatever was guessed or left out. */
  note: (text: string) => void;
}

/** What the caller knows of columns by their names alone. */
export interface ColumnHints {
  /** A line that has this name is likely to be the header. */
  isKnown(name: string): boolean;
  /** Its cells are wanted as they are spelled. */
  isVerbatim(name: string): boolean;
}

/** The file cannot be read any further. */
export class FileError extends Error {}

/** One row is unusable, and the next may be fine. */
export class RowError extends Error {}

export function orBadRow<Good>(place: string, read: () => Good): Good | BadRow {
  try {
    return read();
  } catch (error) {
    if (error instanceof RowError) return { place, problem: error.message };
    throw error;
  }
}

export function isObject(value: Value | undefined): value is ValueObject {
  return typeof value === 'object' && value !== null && !isList(value);
}

export function isList(value: Value | undefined): value is Value[] | Float32Array {
  return Array.isArray(value) || value instanceof Float32Array;
}

const MOST_QUOTED = 60;

export function quote(text: string): string {
  return JSON.stringify(text.length > MOST_QUOTED ? `${text.slice(0, MOST_QUOTED)}…` : text);
}

/** For a message about a value of the wrong kind. */
export function shown(value: Value): string {
  if (typeof value === 'string') return quote(value);
  if (isList(value)) return 'a list';
  return isObject(value) ? 'an object' : String(value);
}

/** As a number if a double holds every integer up to it. */
export function integerOf(value: bigint): number | bigint {
  return value > 2n ** 53n || value < -(2n ** 53n) ? value : Number(value);
}
