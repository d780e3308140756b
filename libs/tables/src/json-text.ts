/** JSON in which no integer is rounded on the way in, and no number changes on the way out. */
import { doubleText, floatText } from '@nearcast/proto';
import { Tokenizer, TokenParser } from '@streamparser/json';
import { integerOf, isObject, type Value } from './table';

const MAYBE_LONG_INTEGER = /(?:^|[\s,:[])-?\d{16,}(?![\d.eE])/;

export class ExactTokenizer extends Tokenizer {
  protected override parseNumber(text: string): number {
    return (/^-?\d{16,}$/.test(text) ? integerOf(BigInt(text)) : Number(text)) as number;
  }
}

/** Throws a SyntaxError. */
export function parseJson(text: string): Value {
  let value = JSON.parse(text) as Value;
  if (!MAYBE_LONG_INTEGER.test(text)) return value;
  const [tokenizer, parser] = [new ExactTokenizer(), new TokenParser({ paths: ['$'] })];
  tokenizer.onToken = (token) => parser.write(token);
  parser.onValue = (parsed) => (value = parsed.value as Value);
  tokenizer.write(`${text} `);
  return value;
}

export function tryJson(text: string): Value | undefined {
  try {
    return parseJson(text);
  } catch {
    return undefined;
  }
}

/** Takes any tree of values. As in JSON.stringify, a key whose value is undefined is left out. */
export function jsonText(value: unknown, sortsKeys = false): string {
  if (typeof value === 'number') return doubleText(value);
  if (typeof value === 'bigint') return String(value);
  if (value instanceof Float32Array) return `[${Array.from(value, floatText).join()}]`;
  if (Array.isArray(value)) return `[${value.map((item) => jsonText(item, sortsKeys)).join()}]`;
  if (!isObject(value as Value)) return JSON.stringify(value);
  const entries = Object.entries(value as Record<string, unknown>).filter(([, item]) => item !== undefined);
  if (sortsKeys) entries.sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${entries.map(([key, item]) => `${JSON.stringify(key)}:${jsonText(item, sortsKeys)}`).join()}}`;
}
