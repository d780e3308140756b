import { checkFilter, checkFilterInSteps, checkPath, FilterError } from '@nearcast/engine';
import { inMiB, LIMITS } from '@nearcast/platform';
import { decodeStruct, type JsonValue } from '@nearcast/proto';
import type { CollectionSpec } from '@nearcast/proto/internal';
import type { Steps } from '../calls/pacer';
import { Refusal } from './refusal';

type Filter = Uint8Array | undefined;

/** Undefined for an empty filter, which matches every point. */
export function parseFilter(bytes: Filter, { settings }: CollectionSpec): Filter {
  if (bytes === undefined || bytes.length === 0) return undefined;
  checkSize(bytes);
  try {
    checkFilter(bytes, settings);
  } catch (error) {
    throw toRefusal(error, true);
  }
  return bytes;
}

/** The same, for a caller that can pause within a long list of values. */
export function* parseFilterInSteps(bytes: Filter, { settings }: CollectionSpec): Steps<Filter> {
  if (bytes === undefined || bytes.length === 0) return undefined;
  checkSize(bytes);
  try {
    yield* checkFilterInSteps(bytes, settings);
  } catch (error) {
    throw toRefusal(error, true);
  }
  return bytes;
}

export function checkFieldPath(field: string, path: string): void {
  if (path === '') throw new Refusal(`${field} is required`);
  try {
    checkPath(path, field);
  } catch (error) {
    throw toRefusal(error, false);
  }
}

function checkSize({ length }: Uint8Array): void {
  if (length <= LIMITS.filterBytes) return;
  throw new Refusal(`filter takes ${length} bytes, but the limit is ${inMiB(LIMITS.filterBytes)}`);
}

/** What a filter may say depends on the collection's text fields and datetime indexes. */
function toRefusal(error: unknown, bySettings: boolean): unknown {
  return error instanceof FilterError ? new Refusal(error.message, bySettings) : error;
}

/** Whether a valid filter matches every point, whatever its conditions on fields say. */
export function isVacuous(filter: Uint8Array): boolean {
  return constantOf(decodeStruct(filter)) === true;
}

/** The filter's outcome; undefined where that depends on the point. */
function constantOf(filter: JsonValue): boolean | undefined {
  const parts = Object.entries(filter as Record<string, JsonValue[]>).map(([key, operands]) => {
    if (key === '$and') return every(operands.map(constantOf));
    if (key === '$nor') return every(operands.map(constantOf).map(not));
    return key === '$or' ? not(every(operands.map(constantOf).map(not))) : undefined;
  });
  return every(parts);
}

function every(outcomes: (boolean | undefined)[]): boolean | undefined {
  if (outcomes.includes(false)) return false;
  return outcomes.includes(undefined) ? undefined : true;
}

function not(outcome: boolean | undefined): boolean | undefined {
  return outcome === undefined ? undefined : !outcome;
}
