/** Turns the JSON of a request into the message that the generated codec would have decoded. */
import { type DescEnum, type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { LIMITS } from '@nearcast/platform';
import {
  encodeStruct,
  isObject,
  type JsonObject,
  type JsonValue,
  NO_BYTES,
  NO_FLOATS,
} from '@nearcast/proto';
import type { Steps } from '../calls/pacer';
import { acceptsInteger, aliasOf, shorthandOf, shortName, STRUCT } from '../schema';
import { checkCount } from '../validation/fields';
import { placed, quote, Refusal } from '../validation/refusal';
import { longInteger } from './json-text';

const LONE_SURROGATE = /\p{Surrogate}/u;
const LARGEST_EXACT_INTEGER = /^-?9007199254740992$/;
/** The standard alphabet or the one for URLs, with or without padding. */
const BASE64 = /^[\w+/-]*={0,2}$/;
const MAX_UINT32 = 2 ** 32 - 1;

/** As in protobuf's JSON mapping, null means that a field is absent. `prefix` is the path to a nested message. */
export function* readMessage(
  type: DescMessage,
  json: JsonObject,
  prefix = '',
): Steps<Record<string, unknown>> {
  const unknown = Object.keys(json).find((key) => !type.fields.some((field) => field.name === key));
  if (unknown !== undefined) {
    const known = type.fields.map((field) => field.name).join(', ') || 'none';
    throw new Refusal(`unknown field ${quote(prefix + unknown)}; the fields of ${type.name} are: ${known}`);
  }
  const message: Record<string, unknown> = {};
  for (const field of type.fields) {
    const value = json[field.name] ?? null;
    const path = prefix + field.name;
    if (value === null) message[field.localName] = absent(field);
    else if (field.fieldKind === 'list') message[field.localName] = yield* readList(field, value, path);
    else if (field.fieldKind === 'map') message[field.localName] = yield* readMap(field, value, path);
    else if (field.message === undefined) message[field.localName] = readPlain(field, value, path);
    else if (field.message.typeName === STRUCT) message[field.localName] = readStruct(value, path);
    else
      message[field.localName] = yield* readMessage(
        field.message,
        expanded(field.message, value, path),
        `${path}.`,
      );
  }
  return message;
}

/** The fields of a nested message, which may be given by its shorthand. */
function expanded(type: DescMessage, json: JsonValue, path: string): JsonObject {
  if (isObject(json)) return json;
  const shorthand = shorthandOf(type);
  if (shorthand === undefined) throw mismatch(path, `an object like ${outline(type)}`, json);
  return { [shorthand.name]: json };
}

function outline(type: DescMessage): string {
  return `{${type.fields.map(({ name }) => `"${name}": ...`).join(', ')}}`;
}

function absent(field: DescField): unknown {
  if (field.fieldKind === 'list') return field.scalar === ScalarType.FLOAT ? NO_FLOATS : [];
  if (field.fieldKind !== 'scalar' || field.proto.proto3Optional) return undefined;
  if (field.scalar === ScalarType.STRING) return '';
  if (field.scalar === ScalarType.BYTES) return NO_BYTES;
  return field.scalar === ScalarType.BOOL ? false : 0;
}

function* readList(field: DescField, json: JsonValue, path: string): Steps<unknown> {
  if (!Array.isArray(json)) throw mismatch(path, 'an array', json);
  if (field.scalar === ScalarType.FLOAT) return readVector(json, path);
  checkCount(path, json.length);
  if (field.scalar === ScalarType.UINT32 && json.every(isUint32)) return json;
  const items: unknown[] = [];
  for (const [position, item] of json.entries()) {
    const place = `${path}[${position}]`;
    if (field.message === undefined) items.push(readPlain(field, item, place));
    else {
      const fields = expanded(field.message, item, place);
      try {
        items.push(yield* readMessage(field.message, fields));
      } catch (error) {
        throw placed(error, path, position, asText(fields.id ?? null));
      }
    }
    yield;
  }
  return items;
}

function isUint32(json: JsonValue): boolean {
  return typeof json === 'number' && Object.is(json >>> 0, json);
}

function* readMap(field: DescField, json: JsonValue, path: string): Steps<unknown> {
  const expected = `an object like {"NAME": ${field.message === undefined ? '...' : outline(field.message)}}`;
  if (!isObject(json)) throw mismatch(path, expected, json);
  const entries = Object.entries(json);
  checkCount(path, entries.length);
  const map = new Map<string, unknown>();
  for (const [key, item] of entries) {
    checkText(key, `a key of ${path}`);
    const place = pathOf(path, [key]);
    if (field.message === undefined) map.set(key, readPlain(field, item, place));
    else if (isObject(item)) map.set(key, yield* readMessage(field.message, item, `${place}.`));
    else throw new Refusal(`${path} must be ${expected}, but ${place} is ${shown(item)}`);
    yield;
  }
  return map.size === 0 ? undefined : map;
}

/** A value beyond float32 becomes infinite here, and is refused with the other checks of a vector. */
function readVector(json: JsonValue[], path: string): Float32Array {
  const vector = new Float32Array(json.length);
  for (let at = 0; at < json.length; at++) {
    const value = json[at]!;
    vector[at] = typeof value === 'number' ? value : readDouble(value, `${path}[${at}]`);
  }
  return vector;
}

function readPlain(field: DescField, json: JsonValue, path: string): unknown {
  if (field.enum !== undefined) return readEnum(field.enum, json, path);
  switch (field.scalar) {
    case ScalarType.STRING:
      return readString(json, path, acceptsInteger(field));
    case ScalarType.BYTES:
      if (typeof json !== 'string' || !BASE64.test(json)) throw mismatch(path, 'a base64 string', json);
      return Buffer.from(json, 'base64');
    case ScalarType.BOOL:
      if (typeof json !== 'boolean') throw mismatch(path, 'true or false', json);
      return json;
    case ScalarType.UINT32:
      return readCount(json, path, MAX_UINT32);
    case ScalarType.UINT64:
      return readCount(json, path, Number.MAX_SAFE_INTEGER);
    case ScalarType.DOUBLE:
      return readDouble(json, path);
    default:
      throw new Error(`REST cannot read the type of ${field.toString()}`);
  }
}

/** A string, or an integer as its digits. */
function asText(json: JsonValue): string | undefined {
  if (typeof json === 'string') return longInteger(json) ?? json;
  return typeof json === 'number' && Number.isSafeInteger(json) ? String(json) : undefined;
}

function readString(json: JsonValue, path: string, orInteger: boolean): string {
  const text = asText(json);
  if (text === undefined || (text !== json && !orInteger)) {
    throw mismatch(path, orInteger ? 'a string or an integer' : 'a string', json);
  }
  checkText(text, path);
  return text;
}

function checkText(text: string, path: string): void {
  if (LONE_SURROGATE.test(text))
    throw new Refusal(`${path} has a lone surrogate, so it is not valid Unicode`);
}

/** Digits in a string count too: that is how protobuf's JSON mapping and a query string spell a number. */
function readCount(json: JsonValue, path: string, most: number): number {
  const value = typeof json === 'string' && /^\d+$/.test(json) ? Number(json) : json;
  if (typeof value === 'number' && Number.isInteger(value) && value >= 0 && value <= most) return value;
  throw mismatch(path, `an integer from 0 to ${most}`, json);
}

function readDouble(json: JsonValue, path: string): number {
  if (typeof json === 'number') return json;
  const digits = longInteger(json);
  if (digits === undefined) throw mismatch(path, 'a number', json);
  return Number(digits);
}

function readEnum(type: DescEnum, json: JsonValue, path: string): string | undefined {
  const wanted = typeof json === 'string' ? json.toLowerCase() : json;
  const found = type.values.find((value) =>
    [shortName(value), value.name.toLowerCase(), aliasOf(value), value.number].some(
      (name) => name === wanted,
    ),
  );
  if (found !== undefined) return found.number === 0 ? undefined : shortName(found);
  throw mismatch(path, `one of ${type.values.slice(1).map(shortName).join(', ')}`, json);
}

function readStruct(json: JsonValue, path: string): Uint8Array {
  if (!isObject(json)) throw mismatch(path, 'an object', json);
  return encodeStruct(exactJson(json, path, [], 1) as JsonObject);
}

/** Refuses what a Struct would not give back as it was written. `keys` leads from `root` to the value. */
function exactJson(json: JsonValue, root: string, keys: (string | number)[], depth: number): JsonValue {
  if (typeof json === 'number' && !Number.isFinite(json)) {
    throw new Refusal(`${pathOf(root, keys)} is beyond the range of a double`);
  }
  if (typeof json === 'string' && LONE_SURROGATE.test(json)) {
    const digits = longInteger(json);
    if (digits === undefined) checkText(json, pathOf(root, keys));
    else if (LARGEST_EXACT_INTEGER.test(digits)) return Number(digits);
    throw new Refusal(
      `${pathOf(root, keys)} is ${shown(json)}, an integer beyond 2^53 that a double would round; send it as a string`,
    );
  }
  if (typeof json !== 'object' || json === null) return json;
  if (depth > LIMITS.payloadDepth) {
    throw new Refusal(`${root} is nested deeper than the limit of ${LIMITS.payloadDepth} levels`);
  }
  const members = json as Record<string | number, JsonValue>;
  for (const key of Array.isArray(json) ? json.keys() : Object.keys(json)) {
    if (typeof key === 'string' && LONE_SURROGATE.test(key)) checkText(key, `a key of ${pathOf(root, keys)}`);
    keys.push(key);
    members[key] = exactJson(members[key]!, root, keys, depth + 1);
    keys.pop();
  }
  return json;
}

function pathOf(root: string, keys: readonly (string | number)[]): string {
  return root + keys.map((key) => `[${typeof key === 'number' ? key : quote(key)}]`).join('');
}

function mismatch(path: string, expected: string, found: JsonValue): Refusal {
  return new Refusal(`${path} must be ${expected}, but is ${shown(found)}`);
}

function shown(json: JsonValue): string {
  if (typeof json === 'string') return longInteger(json)?.slice(0, 80) ?? quote(json);
  if (typeof json !== 'object' || json === null) return String(json);
  return Array.isArray(json) ? 'an array' : 'an object';
}
