import { parseJson } from '../json-text';
import {
  type BadRow,
  FileError,
  isObject,
  MOST_ROW_LENGTH,
  type Row,
  shown,
  TOO_LONG,
  type Value,
} from '../table';

/** A list stands for a row that has only a vector. */
export function rowOf(place: string, value: Value): Row | BadRow {
  if (isObject(value)) return { place, fields: new Map(Object.entries(value)) };
  if (Array.isArray(value)) return { place, fields: new Map([['vector', value]]) };
  return { place, problem: `expected an object, but got ${shown(value)}` };
}

export async function* readJsonLines(texts: AsyncIterable<string>): AsyncIterable<Row | BadRow> {
  let [number, begun] = [0, ''];
  for await (const text of texts) {
    const lines = text.split('\n');
    lines[0] = begun + lines[0]!;
    begun = lines.pop()!;
    for (const line of lines) {
      number++;
      if (line.trim() !== '') yield parseLine(`line ${number}`, line, '');
    }
    if (begun.length > MOST_ROW_LENGTH) throw new FileError(`line ${number + 1}: ${TOO_LONG}`);
  }
  if (begun.trim() !== '') yield parseLine(`line ${number + 1}`, begun, '; the file may be cut short');
}

function parseLine(place: string, line: string, hint: string): Row | BadRow {
  try {
    // Trimming also drops the byte-order mark of a file that was appended to another.
    return rowOf(place, parseJson(line.trim()));
  } catch (error) {
    return { place, problem: `not valid JSON (${(error as Error).message})${hint}` };
  }
}
