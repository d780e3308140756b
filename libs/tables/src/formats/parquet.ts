/** Holds one row group in memory at a time. */
import { getHeapStatistics } from 'node:v8';
import {
  type AsyncBuffer,
  type Compressors,
  parquetMetadataAsync,
  parquetRead,
  parquetSchema,
  type RowGroup,
} from 'hyparquet';
import { compressors as stock } from 'hyparquet-compressors';
import { MANIFEST_KEY } from '../export/manifest';
import type { Input } from '../input/input';
import { readAt } from '../input/scratch';
import { tryJson } from '../json-text';
import { type ColumnHints, FileError, quote, type Row, type Table, type Value } from '../table';
import { hideProtoNames, PARSERS, prepareColumn, trueName } from './parquet-values';

/** A decoded value with its two levels, and its place in a row. */
const HEAP_BYTES_A_VALUE = 40;

const compressors: Compressors = {
  ...stock,
  // The stock decoder fails on an empty page, which a column of nulls has.
  LZ4_RAW: (bytes, length) => (length === 0 ? new Uint8Array() : stock.LZ4_RAW!(bytes, length)),
};

export async function openParquet(input: Input, hints: ColumnHints): Promise<Table> {
  const handle = await input.seekable();
  const file: AsyncBuffer = {
    byteLength: input.size,
    slice: async (start, end = input.size) => {
      if (start < 0 || end > input.size) throw new Error('it points beyond its end');
      return (await readAt(handle, start, end - start)).buffer;
    },
  };
  const metadata = await parquetMetadataAsync(file).catch((error: unknown) => {
    throw new FileError(`it is cut short, damaged or not Parquet (${(error as Error).message})`);
  });
  hideProtoNames(metadata);
  const { children } = parquetSchema(metadata);
  const columns = children.map(({ element }) => trueName(element.name));
  const twice = columns.find((name, at) => columns.indexOf(name) < at);
  if (twice !== undefined) throw new FileError(`two columns are named ${quote(twice)}; rename one`);
  const converts = children.map((column) => prepareColumn(column, hints.isVerbatim(column.element.name)));

  async function readGroup(rowStart: number, group: RowGroup): Promise<unknown[][]> {
    const rowEnd = rowStart + Number(group.num_rows);
    const place = `rows ${rowStart + 1} to ${rowEnd}`;
    checkSize(place, group);
    let rows: unknown[][] = [];
    const onComplete = (read: unknown[][]): void => void (rows = read);
    await parquetRead({
      file,
      metadata,
      compressors,
      parsers: PARSERS,
      utf8: false,
      rowStart,
      rowEnd,
      onComplete,
    }).catch((error: unknown) => {
      throw new FileError(`${place}: the row group cannot be read (${(error as Error).message})`);
    });
    return rows;
  }

  async function* rows(): AsyncIterable<Row> {
    let number = 0;
    for (const group of metadata.row_groups) {
      const stored = (await readGroup(number, group)).reverse();
      for (let cells = stored.pop(); cells !== undefined; cells = stored.pop()) {
        const fields = new Map<string, Value>();
        for (const [at, name] of columns.entries()) {
          const value = converts[at]!(cells[at]);
          // NaN is how NumPy and pandas leave a number out.
          if (value !== null && !Number.isNaN(value)) fields.set(name, value);
        }
        input.position = (input.size * ++number) / Number(metadata.num_rows);
        yield { place: `row ${number}`, fields };
      }
    }
  }
  const manifest = metadata.key_value_metadata?.find(({ key }) => key === MANIFEST_KEY)?.value;
  return { format: 'parquet', columns, manifest: manifest && tryJson(manifest), rows: rows() };
}

function checkSize(place: string, { columns }: RowGroup): void {
  const values = columns.reduce((sum, column) => sum + Number(column.meta_data?.num_values ?? 0), 0);
  if (values * HEAP_BYTES_A_VALUE < getHeapStatistics().heap_size_limit) return;
  throw new FileError(
    `${place}: a row group of ${values} values is too large for memory; write smaller ones, as with row_group_size=10000`,
  );
}
