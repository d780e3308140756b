import { Reader } from 'protobufjs/minimal';
import { DecodeError } from '../codec';
import { expectEnd, readEnd, readString } from '../wire';
import {
  BOOL_VALUE,
  ENTRY_KEY,
  ENTRY_VALUE,
  type JsonObject,
  type JsonValue,
  LIST_VALUE,
  MEMBER,
  NULL_VALUE,
  NUMBER_VALUE,
  STRING_VALUE,
  STRUCT_VALUE,
} from './format';

/**
 * Reads bytes that passed checkStruct or came from encodeStruct; others may throw DecodeError.
 * Every key, `__proto__` too, becomes an own property. Of two entries with one key, the last wins.
 */
export function decodeStruct(bytes: Uint8Array): JsonObject {
  try {
    return readEntries(readerOf(bytes), bytes.length);
  } catch (cause) {
    throw new DecodeError(`the bytes are not a valid Struct: ${(cause as Error).message}`, { cause });
  }
}

/** Reads bytes that came from encodeValue. */
export function decodeValue(bytes: Uint8Array): JsonValue {
  return readValue(readerOf(bytes), bytes.length);
}

function readerOf(bytes: Uint8Array): Reader {
  return Reader.create(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
}

function memberEnd(reader: Reader): number {
  if (reader.uint32() !== MEMBER) throw new RangeError('it has an unknown field');
  return readEnd(reader);
}

function readEntries(reader: Reader, end: number): JsonObject {
  const object: JsonObject = {};
  while (reader.pos < end) {
    const entryEnd = memberEnd(reader);
    let key = '';
    let value: JsonValue | undefined;
    while (reader.pos < entryEnd) {
      const tag = reader.uint32();
      if (tag === ENTRY_KEY) key = readString(reader, 'a key');
      else if (tag === ENTRY_VALUE) value = readValue(reader, readEnd(reader));
      else throw new RangeError('an entry has an unknown field');
    }
    expectEnd(reader, entryEnd);
    if (value === undefined) throw new RangeError('an entry has no value');
    if (key !== '__proto__') object[key] = value;
    else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
  }
  expectEnd(reader, end);
  return object;
}

function readItems(reader: Reader, end: number): JsonValue[] {
  const items: JsonValue[] = [];
  while (reader.pos < end) items.push(readValue(reader, memberEnd(reader)));
  expectEnd(reader, end);
  return items;
}

function readValue(reader: Reader, end: number): JsonValue {
  if (reader.pos === end) throw new RangeError('a value has no kind');
  const value = readKind(reader);
  expectEnd(reader, end);
  return value;
}

function readKind(reader: Reader): JsonValue {
  switch (reader.uint32()) {
    case NULL_VALUE:
      reader.uint32();
      return null;
    case NUMBER_VALUE:
      return reader.double();
    case STRING_VALUE:
      return readString(reader, 'a string');
    case BOOL_VALUE:
      return reader.bool();
    case STRUCT_VALUE:
      return readEntries(reader, readEnd(reader));
    case LIST_VALUE:
      return readItems(reader, readEnd(reader));
    default:
      throw new RangeError('a value has an unknown kind');
  }
}
