import { structTags, type JsonObject, type JsonValue } from '@nearcast/proto';
import type { Steps } from './steps';

const { BOOL_VALUE, ENTRY_KEY, LIST_VALUE, NUMBER_VALUE, STRING_VALUE, STRUCT_VALUE } = structTags;

/** Up to this length a loop over ASCII is faster than a call into the runtime. */
const SHORT_TEXT_BYTES = 8;
const VALUES_PER_STEP = 512;

interface Wanted {
  key: string;
  bytes: Buffer;
  /** Undefined if the whole value is wanted. */
  inner: Projection | undefined;
}

/** The fields of an object that some paths need, by the length of their keys in bytes. */
export type Projection = readonly (readonly Wanted[] | undefined)[];

export function projectionOf(paths: Iterable<readonly string[]>): Projection {
  const rests = new Map<string, string[][]>();
  for (const [key, ...rest] of paths) {
    if (!rests.get(key!)?.push(rest)) rests.set(key!, [rest]);
  }
  const projection: Wanted[][] = [];
  for (const [key, inner] of rests) {
    const bytes = Buffer.from(key);
    const isWhole = inner.some((rest) => rest.length === 0);
    (projection[bytes.length] ??= []).push({ key, bytes, inner: isWhole ? undefined : projectionOf(inner) });
  }
  return projection;
}

function define(object: JsonObject, key: string, value: JsonValue): void {
  if (key !== '__proto__') object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

/** Decodes Structs that passed checkStruct as decodeStruct does, but only in part, or in steps. */
export class StructReader {
  private readonly bytes: Buffer;
  private at = 0;
  // Of the entry that was read last.
  private keyStart = 0;
  private keyEnd = 0;
  private valueStart = 0;
  private valuesRead = 0;

  constructor(bytes: Uint8Array) {
    this.bytes = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** The Struct in [start, end), without the fields that `projection` does not want. Arrays are read whole. */
  object(start: number, end: number, projection: Projection | undefined): JsonObject {
    const object: JsonObject = {};
    for (let at = start; at < end;) {
      at = this.entry(at);
      if (!projection) {
        define(object, this.text(this.keyStart, this.keyEnd), this.value(this.valueStart, undefined));
        continue;
      }
      const wanted = this.find(projection);
      if (wanted) define(object, wanted.key, this.value(this.valueStart, wanted.inner));
    }
    return object;
  }

  /** The whole Struct. `onValue` gets the number of values so far and the route to the last, and may throw. */
  *objectInSteps(
    onValue: (count: number, route: readonly (string | number)[]) => void,
    start = 0,
    end = this.bytes.length,
    route: (string | number)[] = [],
    isList = false,
  ): Steps<JsonObject | JsonValue[]> {
    const result: JsonObject | JsonValue[] = isList ? [] : {};
    for (let at = start, position = 0; at < end; position++) {
      at = isList ? this.fieldEnd(at) : this.entry(at);
      const valueStart = isList ? this.at : this.valueStart;
      const key = isList ? position : this.text(this.keyStart, this.keyEnd);
      route.push(key);
      onValue(++this.valuesRead, route);
      const tag = this.bytes[valueStart];
      let value: JsonValue;
      if (tag === STRUCT_VALUE || tag === LIST_VALUE) {
        const innerEnd = this.fieldEnd(valueStart);
        value = yield* this.objectInSteps(onValue, this.at, innerEnd, route, tag === LIST_VALUE);
      } else value = this.value(valueStart, undefined);
      route.pop();
      if (Array.isArray(result)) result.push(value);
      else define(result, key as string, value);
      if (this.valuesRead % VALUES_PER_STEP === 0) yield;
    }
    return result;
  }

  /** Notes where the entry's key and value are, and returns its end. */
  private entry(start: number): number {
    const end = this.fieldEnd(start);
    this.keyStart = this.keyEnd = 0;
    for (let at = this.at; at < end;) {
      const isKey = this.bytes[at] === ENTRY_KEY;
      at = this.fieldEnd(at);
      if (isKey) {
        this.keyStart = this.at;
        this.keyEnd = at;
      } else this.valueStart = this.at;
    }
    return end;
  }

  private find(projection: Projection): Wanted | undefined {
    const { bytes, keyStart } = this;
    const length = this.keyEnd - keyStart;
    const candidates = projection[length];
    if (!candidates) return undefined;
    for (const wanted of candidates) {
      let left = length;
      while (left > 0 && bytes[keyStart + left - 1] === wanted.bytes[left - 1]) left--;
      if (left === 0) return wanted;
    }
    return undefined;
  }

  private value(start: number, projection: Projection | undefined): JsonValue {
    const tag = this.bytes[start];
    if (tag === NUMBER_VALUE) return this.bytes.readDoubleLE(start + 1);
    if (tag === BOOL_VALUE) return this.bytes[start + 1] === 1;
    if (tag !== STRING_VALUE && tag !== STRUCT_VALUE && tag !== LIST_VALUE) return null;
    const end = this.fieldEnd(start);
    if (tag === STRING_VALUE) return this.text(this.at, end);
    if (tag === STRUCT_VALUE) return this.object(this.at, end, projection);
    const items: JsonValue[] = [];
    for (let at = this.at; at < end;) {
      at = this.fieldEnd(at);
      items.push(this.value(this.at, undefined));
    }
    return items;
  }

  private text(start: number, end: number): string {
    let text = '';
    for (let at = start; at < end; at++) {
      const byte = this.bytes[at]!;
      if (byte >= 0x80 || end - start > SHORT_TEXT_BYTES) return this.bytes.toString('utf8', start, end);
      text += String.fromCharCode(byte);
    }
    return text;
  }

  /** For the field whose tag is at `start`: leaves `at` on its first byte, and returns its end. */
  private fieldEnd(start: number): number {
    let at = start + 1;
    let byte = this.bytes[at++]!;
    let length = byte & 0x7f;
    for (let shift = 7; byte >= 0x80; shift += 7) length |= ((byte = this.bytes[at++]!) & 0x7f) << shift;
    this.at = at;
    return at + length;
  }
}
