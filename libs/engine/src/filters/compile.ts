import { checkStruct } from '@nearcast/proto';
import { LRUCache } from 'lru-cache';
import type { PayloadSchema } from '../types';
import { constantOf, leavesOf, type Condition } from './condition';
import { FilterError } from './filter-error';
import { MAX_LEVELS, parseFilter } from './parse';
import type { Steps } from './steps';

export interface CompiledFilter {
  /** Never given to another filter, nor to this one under another schema. */
  id: number;
  condition: Condition;
  needsText: boolean;
}

const MIB = 1024 * 1024;

/** A compiled filter takes two copies of its bytes, and objects, which the limits of a filter bound. */
function heapBytesOf(filterBytes: number): number {
  return 1024 + 2 * filterBytes + Math.min(16 * filterBytes, 8 * MIB);
}

/** Shared by all partitions, since one filter is often asked of many. */
const compiled = new LRUCache<string, CompiledFilter>({
  max: 1024,
  maxSize: 48 * MIB,
  sizeCalculation: (_, key) => heapBytesOf(key.length),
});
let lastId = 0;

/**
 * Throws a FilterError unless the bytes are a filter that has a meaning under this schema. Tells whether it matches
 * every point, whatever its conditions on fields say.
 */
export function* checkFilter(filter: Uint8Array, schema: PayloadSchema): Steps<{ isVacuous: boolean }> {
  const flaw = checkStruct(filter, MAX_LEVELS);
  if (flaw !== undefined) throw new FilterError('filter', `it ${flaw}`);
  const { condition } = yield* compileFilter(filter, schema);
  return { isVacuous: constantOf(condition) === true };
}

export function* compileFilter(filter: Uint8Array, schema: PayloadSchema): Steps<CompiledFilter> {
  const key =
    meaningOf(schema) + Buffer.from(filter.buffer, filter.byteOffset, filter.length).toString('latin1');
  let result = compiled.get(key);
  if (!result) {
    const condition = yield* parseFilter(filter, schema);
    result = { id: ++lastId, condition, needsText: leavesOf(condition).some((leaf) => leaf.kind === 'text') };
    compiled.set(key, result);
  }
  return result;
}

/** The part of a schema that can change what a filter matches. */
function meaningOf({ payloadIndexes, textFields }: PayloadSchema): string {
  return JSON.stringify([
    payloadIndexes.filter((index) => index.type === 'datetime').map((index) => index.path),
    textFields.map((field) => [field.path, field.language]),
  ]);
}
