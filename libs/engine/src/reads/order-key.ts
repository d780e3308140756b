import type { JsonObject, JsonValue } from '@nearcast/proto';
import { instantOf } from '../filters/instant';
import { someAt, valuesAt } from '../filters/paths';
import { compareIds } from '../ranking';

/** Values that agree this far count as equal, so ids order them. */
export const MAX_ORDER_KEY_BYTES = 512;

// MongoDB's order of types. No encoded value is the start of another, so inverting the bytes reverses the order.
const END = 1;
const EMPTY_ARRAY = 2;
const NULL = 3;
const NUMBER = 4;
const STRING = 5;
const OBJECT = 6;
const ARRAY = 7;
const BOOLEAN = 8;
const INSTANT = 9;
/** Above every type, inverted or not. */
const MISSING = '\xff';

export interface Order {
  parts: readonly string[];
  descending: boolean;
  holdsInstants: boolean;
}

/** Has room for the last value to run over the limit. */
const scratch = Buffer.alloc(MAX_ORDER_KEY_BYTES + 16);
let length = 0;

/**
 * Where a payload stands in an order, as a string of bytes that `<` compares. Of several values the one that
 * comes first counts: the least going up, and the greatest going down.
 */
export function orderKeyOf(payload: JsonObject, { parts, descending, holdsInstants }: Order): string {
  let first = MISSING;
  for (const value of valuesAt(payload, parts)) {
    length = 0;
    const instant = holdsInstants ? instantOf(value) : undefined;
    writeByte(instant === undefined ? typeOf(value) : INSTANT);
    writeBody(instant ?? value);
    const key = finish(descending);
    if (key < first) first = key;
  }
  const mayBeFirst = first === MISSING || !descending;
  if (!mayBeFirst || !someAt(payload, parts, 'array', (value) => Array.isArray(value) && value.length === 0))
    return first;
  length = 0;
  writeByte(EMPTY_ARRAY);
  return finish(descending);
}

function finish(descending: boolean): string {
  length = Math.min(length, MAX_ORDER_KEY_BYTES);
  if (descending) for (let i = 0; i < length; i++) scratch[i]! ^= 0xff;
  return scratch.toString('latin1', 0, length);
}

function typeOf(value: JsonValue): number {
  if (value === null) return NULL;
  if (typeof value === 'object') return Array.isArray(value) ? ARRAY : OBJECT;
  if (typeof value === 'boolean') return BOOLEAN;
  return typeof value === 'number' ? NUMBER : STRING;
}

function isFull(): boolean {
  return length >= MAX_ORDER_KEY_BYTES;
}

function writeByte(byte: number): void {
  if (!isFull()) scratch[length++] = byte;
}

function writeBody(value: JsonValue): void {
  if (value === null || isFull()) return;
  if (typeof value === 'boolean') writeByte(Number(value));
  else if (typeof value === 'number') writeNumber(value);
  else if (typeof value === 'string') writeString(value);
  else if (Array.isArray(value)) {
    for (let i = 0; i < value.length && !isFull(); i++) {
      writeByte(typeOf(value[i]!));
      writeBody(value[i]!);
    }
    writeByte(END);
  } else {
    for (const key of Object.keys(value).sort(compareIds)) {
      writeByte(typeOf(value[key]!));
      writeBody(key);
      writeBody(value[key]!);
    }
    writeByte(END);
  }
}

function writeNumber(value: number): void {
  // Adding zero turns -0 into 0.
  scratch.writeDoubleBE(value + 0, length);
  if (value < 0) for (let i = length; i < length + 8; i++) scratch[i]! ^= 0xff;
  else scratch[length]! ^= 0x80;
  length += 8;
}

/** UTF-8 has no byte 255, so adding one to each frees zero for the end. */
function writeString(value: string): void {
  const end = length + scratch.write(value, length);
  for (; length < end; length++) scratch[length]!++;
  writeByte(0);
}
