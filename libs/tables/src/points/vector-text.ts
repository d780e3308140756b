/** Vectors as JSON, Python, NumPy, PyTorch and PostgreSQL print them. */
import { isList, quote, RowError, shown, type Value } from '../table';

const CALL = /^(?:np\.|numpy\.|torch\.)?(?:array|tensor)\(\s*(\[[^]*\])[^\]]*\)$/;
const SCALAR_CALL = /(?:np|numpy)\.\w+\(([^()]*)\)/g;
const BRACKETS = /^(?:\[\s*\[([^[\]]*)\]\s*\]|\[([^]*)\]|\(([^]*)\)|\{([^]*)\})$/;
const NUMBER = /^[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i;

export function vectorOf(value: Value): Float32Array {
  if (value instanceof Float32Array) return checked(value);
  const items = typeof value === 'string' ? itemsOf(value.trim()) : value;
  if (!isList(items)) throw new RowError(`the vector is ${shown(value)}, but must be a list of numbers`);
  const vector = new Float32Array(items.length);
  for (let at = 0; at < items.length; at++) {
    const item = items[at]!;
    vector[at] = typeof item === 'number' ? item : numberOf(item, at);
  }
  return checked(vector);
}

function numberOf(item: Value, at: number): number {
  if (typeof item === 'bigint' || typeof item === 'boolean') return Number(item);
  const text = typeof item === 'string' ? item.replace(',', '.') : '';
  if (NUMBER.test(text)) return Number(text);
  throw new RowError(
    `value ${at + 1} of the vector is ${item === null ? 'missing' : shown(item)}, but must be a number`,
  );
}

function checked(vector: Float32Array): Float32Array {
  for (let at = 0; at < vector.length; at++) {
    if (!Number.isFinite(vector[at])) {
      const found = Number.isNaN(vector[at]) ? 'NaN' : 'infinite, or beyond the range of float32';
      throw new RowError(`value ${at + 1} of the vector is ${found}`);
    }
  }
  return vector;
}

function itemsOf(text: string): string[] {
  if (text.includes('...') || text.includes('…')) {
    throw new RowError(
      'the vector has "..." in place of its middle, because NumPy shortens long arrays when it prints them. ' +
        'Those values are not in the file: write it again with vector.tolist(), or as Parquet',
    );
  }
  const list = (CALL.exec(text)?.[1] ?? text).replace(SCALAR_CALL, '$1');
  const inner = (BRACKETS.exec(list)?.slice(1).join('') ?? list).trim();
  if (inner === '') return [];
  if (inner.includes(';')) return inner.split(';').map((item) => item.trim());
  const hasTightComma = !inner.includes('.') && /\d,\d/.test(inner);
  if (hasTightComma && inner.includes(', '))
    throw new RowError(
      `the commas of the vector ${quote(text)} may be decimal ones; write it with decimal points`,
    );
  // Where spaces part the values, a comma is a decimal one.
  if (!inner.includes(',') || (hasTightComma && /\d +-?\d/.test(inner))) return inner.split(/\s+/);
  return inner.split(',').map((item) => item.trim());
}
