/** Parquet's types as JSON's. The library's own conversions round decimals and times, and lose a key `__proto__`. */
import type { FileMetaData, ParquetParsers, SchemaTree } from 'hyparquet';
import { tryJson } from '../json-text';
import { integerOf, type Value } from '../table';

export type Convert = (stored: unknown) => Value;

const PROTO = '__proto__';
const PROTO_STAND_IN = '\0proto';

/** The library assigns fields by name, which for this one would set a prototype instead. */
export function hideProtoNames({ schema, row_groups: groups }: FileMetaData): void {
  const hidden = (name: string): string => (name === PROTO ? PROTO_STAND_IN : name);
  for (const element of schema) element.name = hidden(element.name);
  for (const { meta_data: chunk } of groups.flatMap(({ columns }) => columns)) {
    if (chunk) chunk.path_in_schema = chunk.path_in_schema.map(hidden);
  }
}

export const trueName = (name: string): string => (name === PROTO_STAND_IN ? PROTO : name);

function timestamp(digits: number): (ticks: bigint) => string {
  const perSecond = 10n ** BigInt(digits);
  return (ticks) => {
    const fraction = ((ticks % perSecond) + perSecond) % perSecond;
    const date = new Date(Number((ticks - fraction) / perSecond) * 1000);
    if (Number.isNaN(date.getTime())) return String(ticks);
    const decimals = `.${String(fraction).padStart(digits, '0')}`.replace(/\.?0*$/, '');
    return date.toISOString().replace('.000', decimals);
  };
}

export const PARSERS: Partial<ParquetParsers> = {
  timestampFromMilliseconds: timestamp(3),
  timestampFromMicroseconds: timestamp(6),
  timestampFromNanoseconds: timestamp(9),
  dateFromDays: (days) => new Date(days * 86_400_000).toISOString().split('T')[0],
  jsonFromBytes: (bytes) => {
    const text = Buffer.from(bytes).toString();
    const value = tryJson(text);
    return value === undefined ? text : value;
  },
};

/** Also changes the schema, so that the library hands over decimals and maps as they are stored. */
export function prepareColumn(node: SchemaTree, isVerbatim: boolean): Convert {
  const convert = prepareValue(node, isVerbatim);
  if (node.element.repetition_type === 'REPEATED') return listOf(convert);
  return (stored) => (stored === null || stored === undefined ? null : convert(stored));
}

const listOf =
  (convert: Convert): Convert =>
  (stored) =>
    Array.from((stored ?? []) as unknown[], convert);

function prepareValue({ element, children }: SchemaTree, isVerbatim: boolean): Convert {
  const kind = element.converted_type ?? element.logical_type?.type;
  const [child] = children;
  if (kind === 'LIST' && child !== undefined) {
    const [item, ...others] = child.children;
    return item && others.length === 0
      ? listOf(prepareColumn(item, isVerbatim))
      : prepareColumn(child, isVerbatim);
  }
  if (kind === 'DECIMAL' || kind === 'MAP') {
    delete element.converted_type;
    delete element.logical_type;
  }
  if (kind === 'DECIMAL') return (stored) => decimal(stored, element.scale ?? 0, isVerbatim);
  if (child === undefined || kind === 'VARIANT') return plain;

  const fields = children.map((field) => {
    const { name } = field.element;
    return { name: trueName(name), key: name, convert: prepareColumn(field, isVerbatim) };
  });
  const struct = (stored: unknown): [string, Value][] =>
    fields.map(({ name, key, convert }) => [name, convert((stored as Record<string, unknown>)[key])]);
  if (kind !== 'MAP') return (stored) => Object.fromEntries(struct(stored));
  return (stored) => {
    const pairs = struct(stored)[0]![1] as Record<string, Value>[];
    return Object.fromEntries(pairs.map((pair) => Object.values(pair) as [string, Value]));
  };
}

function plain(stored: unknown): Value {
  if (typeof stored === 'bigint') return integerOf(stored);
  return stored instanceof Uint8Array ? Buffer.from(stored).toString('base64') : (stored as Value);
}

function decimal(stored: unknown, scale: number, isVerbatim: boolean): Value {
  const units =
    stored instanceof Uint8Array
      ? BigInt.asIntN(8 * stored.length, BigInt(`0x0${Buffer.from(stored).toString('hex')}`))
      : BigInt(stored as number | bigint);
  const one = 10n ** BigInt(scale);
  if (units % one === 0n && (!isVerbatim || scale === 0)) return integerOf(units / one);
  const size = units < 0n ? -units : units;
  const text = `${units < 0n ? '-' : ''}${size / one}.${String(size % one).padStart(scale, '0')}`;
  return isVerbatim ? text : Number(text);
}
