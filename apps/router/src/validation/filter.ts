import { LIMITS, inMiB } from '@nearcast/platform';
import { checkStruct, decodeStruct, type JsonValue } from '@nearcast/proto';
import type { CollectionSpec } from '@nearcast/proto/internal';
import { checkShortText } from './fields';
import { Refusal } from './refusal';

/** Undefined for an empty filter, which matches every point. */
export function parseFilter(bytes: Uint8Array | undefined, _collection: CollectionSpec): Uint8Array | undefined {
  if (bytes === undefined || bytes.length === 0) return undefined;
  if (bytes.length > LIMITS.filterBytes) {
    throw new Refusal(`filter takes ${bytes.length} bytes, but the limit is ${inMiB(LIMITS.filterBytes)}`);
  }
  const flaw = checkStruct(bytes, LIMITS.payloadDepth);
  if (flaw !== undefined) throw new Refusal(`filter ${flaw}`);
  return bytes;
}

export function checkFieldPath(field: string, path: string): void {
  if (path === '') throw new Refusal(`${field} is required`);
  checkShortText(field, path);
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
