import { compareIds } from '@nearcast/engine';
import { isObject, type JsonObject, type JsonValue } from '@nearcast/proto';

const VALUE_BYTES = 16;

/** The same text for equal values, whatever the order of their keys. */
export function canonical(value: JsonValue): string {
  if (Array.isArray(value) && value.some((item) => typeof item === 'object'))
    return `[${value.map(canonical).join()}]`;
  if (!isObject(value)) return JSON.stringify(value);
  const keys = Object.keys(value).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonical(value[key]!)}`).join()}}`;
}

/** About the memory that a value takes. */
export function weigh(value: JsonValue): number {
  if (typeof value === 'string') return VALUE_BYTES + value.length;
  if (typeof value !== 'object' || value === null) return VALUE_BYTES;
  let bytes = 3 * VALUE_BYTES;
  if (Array.isArray(value)) for (const item of value) bytes += weigh(item);
  else for (const key of Object.keys(value)) bytes += key.length + weigh(value[key]!);
  return bytes;
}

/** Types stand in the order that Scroll gives them. */
export function rankOfType(value: JsonValue): number {
  if (typeof value === 'number') return 1;
  if (typeof value === 'string') return 2;
  if (typeof value === 'boolean') return 5;
  if (value === null) return 0;
  return Array.isArray(value) ? 4 : 3;
}

/** An order of all values. */
export function compareValues(a: JsonValue, b: JsonValue): number {
  if (a === b) return 0;
  const byType = rankOfType(a) - rankOfType(b);
  if (byType !== 0) return byType;
  if (typeof a === 'string') return compareIds(a, b as string);
  if (typeof a !== 'object') return Number(a) < Number(b) ? -1 : 1;
  if (!Array.isArray(a)) return compareObjects(a!, b as JsonObject);
  const other = b as JsonValue[];
  for (let nth = 0; nth < Math.min(a.length, other.length); nth++) {
    const order = compareValues(a[nth]!, other[nth]!);
    if (order !== 0) return order;
  }
  return a.length - other.length;
}

/** Field by field, so that it ends at the first difference. */
function compareObjects(a: JsonObject, b: JsonObject): number {
  const [keys, others] = [Object.keys(a).sort(), Object.keys(b).sort()];
  for (const [nth, key] of keys.slice(0, others.length).entries()) {
    const order = compareValues(key, others[nth]!) || compareValues(a[key]!, b[key]!);
    if (order !== 0) return order;
  }
  return keys.length - others.length;
}

/** As everywhere in the API, an integer stands for the id of its digits. */
export function idOf(value: JsonValue): string | undefined {
  if (typeof value === 'string') return value;
  return typeof value === 'number' && Number.isSafeInteger(value) ? String(value) : undefined;
}

export function finiteOrNull(number: number): number | null {
  return Number.isFinite(number) ? number + 0 : null;
}
