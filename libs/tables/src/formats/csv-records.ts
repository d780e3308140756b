import { type Options, parse } from 'csv-parse';
import { countLines } from '../input/text';
import { FileError, MOST_ROW_LENGTH, TOO_LONG } from '../table';

export interface CsvRecord {
  /** Where it starts. */
  line: number;
  cells: string[];
}

export interface Dialect {
  delimiter: string;
  quotes: boolean;
}

const NO_QUOTES = 'If quotes are ordinary characters in this file, pass --no-quotes';
const UNCLOSED = `a quote is not closed, or the file is cut short. ${NO_QUOTES}`;

/** The records that are not blank, in groups. Space around a cell is dropped unless it is inside quotes. */
export async function* readRecords(
  texts: AsyncIterable<string> | Iterable<string>,
  { delimiter, quotes }: Dialect,
): AsyncIterable<CsvRecord[]> {
  const ready: CsvRecord[] = [];
  let [line, length] = [1, 0];
  const collect = ({ record: cells, raw }: { record: string[]; raw: string }): null => {
    // The parser forgives a stray quote, which is harmless unless it has swallowed the following rows.
    if (cells.some((cell) => cell.startsWith('"') && cell.includes('\n')) && !raw.includes('"""'))
      throw new FileError(`line ${line}: ${UNCLOSED}`);
    if (cells.some((cell) => cell !== '')) ready.push({ line, cells });
    line += cells.reduce((lines, cell) => lines + countLines(cell), 1);
    length = 0;
    return null;
  };
  const parser = parse({
    delimiter,
    quote: quotes ? '"' : false,
    record_delimiter: '\n',
    relax_column_count: true,
    relax_quotes: true,
    trim: true,
    raw: true,
    on_record: collect as unknown as NonNullable<Options['on_record']>,
  });
  parser.on('error', () => undefined).resume();
  const faultOf = (error: Error): FileError => {
    if (error instanceof FileError) return error;
    const isUnclosed = 'code' in error && error.code === 'CSV_QUOTE_NOT_CLOSED';
    return new FileError(
      `line ${line}: ${isUnclosed ? UNCLOSED : `text follows a closing quote. ${NO_QUOTES}`}`,
    );
  };
  type Outcome = Error | null | undefined;
  for await (const text of texts) {
    length += text.length;
    const error = await new Promise<Outcome>((resolve) => parser.write(text, resolve));
    yield ready.splice(0);
    if (error) throw faultOf(error);
    if (length > MOST_ROW_LENGTH) throw new FileError(`line ${line}: ${TOO_LONG}; is a quote not closed?`);
  }
  const error = await new Promise<Outcome>((resolve) => parser.end(resolve));
  yield ready;
  if (error) throw faultOf(error);
}
