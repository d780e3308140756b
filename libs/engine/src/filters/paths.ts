import { isObject, type JsonObject, type JsonValue } from '@nearcast/proto';
import { FilterError, shortened } from './filter-error';

/** No payload is deeper. */
const MAX_PATH_PARTS = 32;
const MAX_PATH_BYTES = 1024;

export type Scalar = string | number | boolean | null;

/** What stands for an array at the end of a path. */
export type ArrayView = 'array' | 'elements' | 'both';

/** Gets undefined where the field is missing. */
export type ValueTest = (value: JsonValue | undefined) => boolean;

export function isScalar(value: JsonValue): value is Scalar {
  return typeof value !== 'object' || value === null;
}

export function isPosition(part: string): boolean {
  return part.charCodeAt(0) <= 0x39 && /^(?:0|[1-9]\d*)$/.test(part);
}

/** Throws a FilterError that starts with `place`, unless `path` can name a field. */
export function checkPath(path: string, place = 'path'): void {
  const refuse = (problem: string): never => {
    throw new FilterError(place, `the path ${JSON.stringify(shortened(path))} ${problem}`);
  };
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) refuse(`is longer than the limit of ${MAX_PATH_BYTES} bytes`);
  const parts = path.split('.');
  if (parts.length > MAX_PATH_PARTS) refuse(`has more parts than the limit of ${MAX_PATH_PARTS}`);
  if (parts.includes('')) refuse(path === '' ? 'is empty' : 'has an empty part');
  if (parts.some((part) => part.startsWith('$')))
    refuse('has a part that starts with $, as only operators do');
}

/** The values at a dotted path, with the elements of an array in its place. */
export function valuesAt(payload: JsonObject, path: string | readonly string[]): JsonValue[] {
  const values: JsonValue[] = [];
  someAt(payload, typeof path === 'string' ? path.split('.') : path, 'elements', (value) => {
    if (value !== undefined) values.push(value);
    return false;
  });
  return values;
}

/** Whether anything that the path reaches passes the test. Without parts, that is `root` itself. */
export function someAt(root: JsonValue, parts: readonly string[], view: ArrayView, test: ValueTest): boolean {
  if (parts.length === 0) return test(root);
  let value: JsonValue | undefined = root;
  for (let i = 0; i < parts.length && value !== undefined; i++) {
    if (Array.isArray(value)) return someThroughArrays(value, parts, i, view, test);
    value = fieldOf(value, parts[i]!);
  }
  return someAtEnd(value, view, test);
}

function fieldOf(value: JsonValue, key: string): JsonValue | undefined {
  return isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
}

function someAtEnd(value: JsonValue | undefined, view: ArrayView, test: ValueTest): boolean {
  if (view === 'array' || !Array.isArray(value)) return test(value);
  return value.some(test) || (view === 'both' && test(value));
}

/**
 * MongoDB's rules inside an array: a part names that field of each object in it, and if it is a number also
 * the element at that position. Other elements give nothing, not even a missing field, and an array that is
 * picked by position is not opened at the end of the path.
 */
function someThroughArrays(
  array: JsonValue[],
  parts: readonly string[],
  from: number,
  view: ArrayView,
  test: ValueTest,
): boolean {
  let containers: Iterable<JsonValue> = [array];
  for (let i = from; i < parts.length; i++) {
    const part = parts[i]!;
    const isLast = i === parts.length - 1;
    const position = isPosition(part) ? Number(part) : undefined;
    const next: JsonValue[] = [];
    for (const container of containers) {
      const isArray = Array.isArray(container);
      for (const owner of isArray ? container : [container]) {
        if (!isObject(owner)) continue;
        const field = fieldOf(owner, part);
        if (isLast || field === undefined || isScalar(field)) {
          if (someAtEnd(isLast ? field : undefined, view, test)) return true;
        } else next.push(field);
      }
      const element = isArray && position !== undefined ? container[position] : undefined;
      if (element === undefined) continue;
      if (isLast && test(element)) return true;
      if (!isScalar(element)) next.push(element);
    }
    // Two routes can lead to one container. Following both would double the work at every level.
    containers = position === undefined ? next : new Set(next);
  }
  return false;
}
