/** Tells the formats apart. Content that is unmistakable counts for more than a name. */
import { MANIFEST_KEY } from './export/manifest';
import { openCsv } from './formats/csv';
import { looksLikeFvecs, openFvecs } from './formats/fvecs';
import { readJsonDocument } from './formats/json-document';
import { readJsonLines } from './formats/json-lines';
import { NPY_MAGIC, openNpy } from './formats/npy';
import { HEAD_BYTES, type Input } from './input/input';
import { previewText, readText } from './input/text';
import { tryJson } from './json-text';
import { type ColumnHints, FileError, type Format, type ReadOptions, type Table } from './table';

const REFUSED: [magic: string, advice: string][] = [
  ['PK\x03\x04', 'a ZIP archive, such as .xlsx or .npz; save it as CSV, or unzip it'],
  ['\xd0\xcf\x11\xe0', 'an Excel workbook; save it as CSV'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd; pipe it through `zstd -dc` and import -'],
  ['\xfd7zXZ', 'compressed with xz; pipe it through `xz -dc` and import -'],
  ['BZh91AY', 'compressed with bzip2; pipe it through `bzip2 -dc` and import -'],
  ['ARROW1', 'an Arrow file; save it as Parquet'],
  ['\xff\xfe\0\0', 'UTF-32; save it as UTF-8'],
];

export async function openTable(input: Input, options: ReadOptions, hints: ColumnHints): Promise<Table> {
  const { head } = input;
  const extension = /\.(\w+)(\.gz)?$/.exec(input.name.toLowerCase())?.[1] ?? '';
  if (head.length === 0) throw new FileError('it is empty');
  const binary = options.format ?? binaryFormatOf(head, extension);
  if (binary === 'npy') return openNpy(input);
  if (binary === 'fvecs') return openFvecs(input);
  if (binary === 'parquet') return (await import('./formats/parquet')).openParquet(input, hints);

  const preview = previewText(head, options.encoding);
  if (preview.trim() === '' && head.length < HEAD_BYTES) throw new FileError('it is empty');
  const isNamedText = /^([ct]sv|txt|jsonl?|ndjson)$/.test(extension);
  if (options.format === undefined && !isNamedText && preview.slice(0, 1024).includes('\0'))
    throw new FileError(
      'it is neither text nor Parquet, .npy or .fvecs; if it is, name its format with --format',
    );
  const format = options.format ?? textFormatOf(preview, extension, options);
  if (format === 'jsonl') return { format, rows: readJsonLines(readText(input.chunks(), options)) };
  if (format === 'json')
    return { format, rows: readJsonDocument(readText(input.chunks(), options), options, hints) };
  if (head.length >= HEAD_BYTES && !preview.includes('\n'))
    throw new FileError(
      `line 1: a header may have ${HEAD_BYTES / 2 ** 20} MiB, but this line has no end by then`,
    );
  return openCsv(input, preview, options, hints);
}

function binaryFormatOf(head: Buffer, extension: string): Format | undefined {
  const start = head.toString('latin1', 0, 8);
  if (start.startsWith(NPY_MAGIC)) return 'npy';
  if (start.startsWith('PAR1') && head.includes(0)) return 'parquet';
  const advice = REFUSED.find(([magic]) => start.startsWith(magic))?.[1];
  if (advice !== undefined) throw new FileError(`it is ${advice}`);
  // By content these cannot be told from .fvecs, and would be read as other numbers.
  if (/^[bi]vecs$/.test(extension))
    throw new FileError(`.${extension} holds integers; convert it to .fvecs or .npy`);
  if (looksLikeFvecs(head)) return 'fvecs';
  return (['npy', 'fvecs', 'parquet'] as const).find((format) => format === extension);
}

function textFormatOf(preview: string, extension: string, { rowsKey }: ReadOptions): Format {
  const text = preview.trimStart();
  const isNamedLines = extension === 'jsonl' || extension === 'ndjson';
  const isJson = /^[ct]sv$/.test(extension) ? /^(\[\s*)?\{\s*"/.test(text) : /^[[{]/.test(text);
  if (!isJson) {
    if (isNamedLines) return 'jsonl';
    return extension === 'json' ? 'json' : 'csv';
  }
  if (rowsKey !== undefined || /^(\[\s*[[{]|[[{]\s*\n)/.test(text)) return 'json';
  const [first, second = ''] = text.split(/\n\s*/, 2);
  if (isNamedLines || first!.includes(`"${MANIFEST_KEY}":`)) return 'jsonl';
  return second !== '' && tryJson(first!) !== undefined ? 'jsonl' : 'json';
}
