/** CSV and TSV are read twice: once to see what each column holds, and once for the rows. */
import type { Input } from '../input/input';
import { readText } from '../input/text';
import type { BadRow, ColumnHints, ReadOptions, Row, Table, Value } from '../table';
import { findHeader, type Header } from './csv-header';
import { type CsvRecord, readRecords } from './csv-records';
import { type CellReader, ColumnSurvey } from './csv-types';

export async function openCsv(
  input: Input,
  preview: string,
  options: ReadOptions,
  hints: ColumnHints,
): Promise<Table> {
  const header = await findHeader(preview, options, hints);
  const { line, titles, delimiter } = header;
  if (titles.length > 0)
    options.note(
      `Line ${line} is taken as the header, and the text above it is not imported. If that is wrong, pass --header-line.`,
    );
  const columns = header.names.map((name, at) => name || unusedName(`column_${at + 1}`, header.names));
  await input.keep();
  const records = (): AsyncIterable<CsvRecord | BadRow> => dataRecords(input, header, options);

  const surveys = columns.map((name) => (hints.isVerbatim(name) ? undefined : new ColumnSurvey(name)));
  if (surveys.some((survey) => survey !== undefined)) {
    for await (const record of records()) {
      if ('cells' in record)
        surveys.forEach((survey, at) => survey?.see(record.cells[at] ?? '', record.line));
    }
  }
  const marks = [...new Set(surveys.flatMap((survey) => survey?.marks ?? []))];
  const proven = marks.length === 1 ? marks[0] : undefined;
  const readers = surveys.map(
    (survey): CellReader =>
      survey?.reader(delimiter, options.decimal, proven, options.note) ?? ((cell) => cell),
  );

  async function* rows(): AsyncIterable<Row | BadRow> {
    for await (const record of records()) {
      yield 'cells' in record
        ? { place: `line ${record.line}`, fields: fieldsOf(record.cells, columns, readers) }
        : record;
    }
  }
  return { format: delimiter === '\t' ? 'tsv' : 'csv', columns, rows: rows() };
}

function unusedName(name: string, names: string[]): string {
  return names.includes(name) ? unusedName(`${name}_`, names) : name;
}

function fieldsOf(cells: string[], columns: string[], readers: CellReader[]): Map<string, Value> {
  const fields = new Map<string, Value>();
  for (const [at, name] of columns.entries()) {
    const cell = cells[at];
    const value = cell ? readers[at]!(cell) : undefined;
    if (value !== undefined) fields.set(name, value);
  }
  return fields;
}

async function* dataRecords(
  input: Input,
  header: Header,
  options: ReadOptions,
): AsyncIterable<CsvRecord | BadRow> {
  const { names } = header;
  // A delimiter at the end of a line starts no column.
  const width = names.findLastIndex((name) => name !== '') + 1;
  for await (const records of readRecords(readText(input.chunks(), options), header)) {
    for (const record of records) {
      const { line, cells } = record;
      if (line <= header.line) continue;
      if (header.line > 0 && width > 1 && names.every((name, at) => name === (cells[at] ?? ''))) {
        options.note(`Line ${line} repeats the header, and is not imported.`);
      } else if (cells.length < width || cells.some((cell, at) => at >= width && cell !== '')) {
        const hint =
          cells.length < width ? '' : `; a cell that holds ${JSON.stringify(header.delimiter)} needs quotes`;
        yield {
          place: `line ${line}`,
          problem: `expected ${width} cells, but the row has ${cells.length}${hint}`,
        };
      } else yield record;
    }
  }
}
