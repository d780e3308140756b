/** Finds the delimiter and the header in the start of a file. */
import { type ColumnHints, FileError, quote, type ReadOptions } from '../table';
import { type CsvRecord, type Dialect, readRecords } from './csv-records';

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLED_RECORDS = 50;
const PIECES = /[^]{1,16384}/gu;
/** Excel writes and obeys this first line. */
const DECLARED_DELIMITER = /^"?sep=(.)"?\n/i;
const DATA_CELL = /^(-?[\d.,]+(e[-+]?\d+)?$|(array\()?\[\s*-?[\d.]|.*\d\.\d\S* +-?\d+\.\d\S* +-?\d+\.\d)/i;

export interface Header extends Dialect {
  /** 0 if there is none. */
  line: number;
  /** Empty for a column without a name. */
  names: string[];
  /** The lines above it that are not blank. */
  titles: number[];
}

interface Candidate {
  header: Header;
  score: number;
}

export async function findHeader(preview: string, options: ReadOptions, hints: ColumnHints): Promise<Header> {
  const declared = DECLARED_DELIMITER.exec(preview)?.[1];
  const given = options.delimiter ?? declared;
  const delimiters = given === undefined ? DELIMITERS : [given];
  let best: Candidate | undefined;
  for (const delimiter of options.format === 'tsv' ? [given ?? '\t'] : delimiters) {
    const dialect = { delimiter, quotes: options.quotes ?? true };
    const records = (await sample(preview, dialect)).filter(({ line }) => line > 1 || declared === undefined);
    const candidate = candidateOf(records, dialect, options, hints);
    if (candidate !== undefined && candidate.score > (best?.score ?? -1)) best = candidate;
  }
  if (best === undefined) {
    const { headerLine } = options;
    throw new FileError(headerLine ? `line ${headerLine} is no header` : 'no header is found at its start');
  }
  if (options.header !== false) checkNames(best.header, options.headerLine === undefined, hints);
  return best.header;
}

async function sample(preview: string, dialect: Dialect): Promise<CsvRecord[]> {
  const records: CsvRecord[] = [];
  try {
    for await (const group of readRecords(preview.match(PIECES) ?? [], dialect)) {
      for (const record of group) if (records.push(record) === SAMPLED_RECORDS) return records;
    }
  } catch (error) {
    // The delimiter is wrong or the preview ends here. A real fault is met again when the file is read.
    if (!(error instanceof FileError)) throw error;
  }
  return records;
}

const filled = ({ cells }: CsvRecord): number => cells.filter((cell) => cell !== '').length;

function candidateOf(
  records: CsvRecord[],
  dialect: Dialect,
  { header: hasHeader = true, headerLine }: ReadOptions,
  hints: ColumnHints,
): Candidate | undefined {
  const known = ({ cells }: CsvRecord): number => cells.filter((cell) => hints.isKnown(cell)).length;
  const share = (rows: CsvRecord[], width: number): number =>
    rows.filter(({ cells }) => cells.length === width).length / Math.max(1, rows.length);
  const [usual = 0] = records
    .map(({ cells }) => cells.length)
    .sort((a, b) => share(records, b) - share(records, a) || b - a);
  const most = Math.max(...records.filter(({ cells }) => cells.length === usual).map(filled));
  // pandas leaves the first column without a name.
  const isFull = (record: CsvRecord): boolean => filled(record) + Number(record.cells[0] === '') >= most;

  let found = records[0];
  if (headerLine !== undefined) found = records.find(({ line }) => line === headerLine);
  else if (hasHeader) {
    found =
      records.find((record) => known(record) > 1) ??
      records.find((record) => isFull(record) || (known(record) > 0 && record.cells.length === usual));
  }
  if (found === undefined) return undefined;

  const at = records.indexOf(found);
  const width = found.cells.length;
  const fit = share(records.slice(at + 1), width);
  const score = 4 * Math.min(2, known(found)) + (width > 1 ? 1 + 2 * fit : fit);
  if (!hasHeader)
    return {
      score,
      header: { ...dialect, line: 0, names: found.cells.map((_, column) => String(column)), titles: [] },
    };
  const titles = records.slice(0, at).map(({ line }) => line);
  return { score, header: { ...dialect, line: found.line, names: found.cells, titles } };
}

function checkNames({ line, names }: Header, isGuessed: boolean, hints: ColumnHints): void {
  const data = names.filter((name) => DATA_CELL.test(name.slice(0, 200)));
  const isCounting = data.length > 1 && data.every((name, at) => name === String(Number(data[0]) + at));
  if (isGuessed && data.length > 0 && !isCounting && !names.some((name) => hints.isKnown(name))) {
    throw new FileError(
      `line ${line}: ${quote(data[0]!)} looks like data, not like the name of a column. ` +
        `Pass --no-header, which names the columns 0, 1, 2 and so on, or --header-line ${line}`,
    );
  }
  const columns = new Map<string, number>();
  for (const [at, name] of names.entries()) {
    const earlier = columns.get(name);
    if (earlier !== undefined && name !== '')
      throw new FileError(
        `line ${line}: columns ${earlier} and ${at + 1} are both named ${quote(name)}; rename one`,
      );
    columns.set(name, at + 1);
  }
}
