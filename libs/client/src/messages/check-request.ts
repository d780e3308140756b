/**
 * Turns what a caller gave into a checked message: a copy that shares nothing with it, has only the fields that were
 * given, and has each in one form. Every transport can carry it, so all of them refuse the same requests.
 */
import { InvalidArgumentError } from '../errors';
import { ENUMS, MESSAGES } from '../generated/tables';
import { exactJson } from './exact-json';
import { checkText, Flaw, isTypedArray, tagOf } from './flaw';
import type { Field, Message } from './schema';

const RANGES = {
  int32: [-(2 ** 31), 2 ** 31 - 1],
  uint32: [0, 2 ** 32 - 1],
  uint64: [0, Number.MAX_SAFE_INTEGER],
} as const;

/** @param place The keys that lead to the message, if it is part of a request. */
export function checkMessage(type: string, given: unknown, place: (string | number)[] = []): Message {
  try {
    return messageOf(type, given);
  } catch (error) {
    const placed = place.reduceRight((inner, key) => Flaw.within(inner, key), error);
    throw placed instanceof Flaw ? new InvalidArgumentError(placed.describe()) : placed;
  }
}

function messageOf(type: string, given: unknown): Message {
  const { fields, shorthand } = MESSAGES[type]!;
  if (tagOf(given) !== 'Object') {
    if (shorthand === undefined) throw Flaw.mismatch('an object', given);
    return messageOf(type, { [shorthand]: given });
  }
  const message: Message = {};
  for (const name of Object.keys(given as Message)) {
    const value = (given as Message)[name];
    if (value === undefined) continue;
    try {
      const field = fields.find((candidate) => candidate.name === name);
      if (field === undefined) {
        const known = fields.map((each) => each.name).join(', ') || 'none';
        throw new Flaw(`is an unknown field; the fields of ${type} are: ${known}`);
      }
      if (value !== null || field.kind === 'value') message[name] = fieldOf(field, value);
    } catch (error) {
      throw Flaw.within(error, name);
    }
  }
  return message;
}

function fieldOf(field: Field, given: unknown): unknown {
  if (field.shape === undefined) return valueOf(field, given);
  const member = (item: unknown, key: string | number): unknown => {
    try {
      if (item === undefined || item === null) throw new Flaw(`is ${String(item)}`);
      if (typeof key === 'string') checkText(key);
      return valueOf(field, item);
    } catch (error) {
      throw Flaw.within(error, key);
    }
  };
  if (field.shape === 'list') return Array.from(listOf(given, 'an array'), member);
  if (tagOf(given) !== 'Object') throw Flaw.mismatch('an object', given);
  return Object.fromEntries(Object.entries(given as Message).map(([key, item]) => [key, member(item, key)]));
}

function valueOf(field: Field, given: unknown): unknown {
  switch (field.kind) {
    case 'message':
      return messageOf(field.type!, given);
    case 'vector':
      return vectorOf(given);
    case 'string':
      return textOf(given, field.acceptsInteger === true);
    case 'enum':
      return enumOf(field.type!, given);
    case 'value':
      return exactJson(given, field.name);
    case 'struct': {
      const json = tagOf(given) === 'Object' ? exactJson(given, field.name) : given;
      if (tagOf(json) !== 'Object') throw Flaw.mismatch('an object', json);
      return json;
    }
    case 'bool':
      if (typeof given !== 'boolean') throw Flaw.mismatch('true or false', given);
      return given;
    case 'bytes':
      if (tagOf(given) !== 'Uint8Array') throw Flaw.mismatch('a Uint8Array', given);
      return new Uint8Array(given as Uint8Array);
    case 'float':
    case 'double':
      if (!Number.isFinite(given)) throw Flaw.mismatch('a finite number', given);
      return given;
    case 'int32':
    case 'uint32':
    case 'uint64': {
      const [least, most] = RANGES[field.kind];
      if (typeof given === 'number' && Number.isInteger(given) && given >= least && given <= most)
        return given + 0;
      throw Flaw.mismatch(`an integer from ${least} to ${most}`, given);
    }
  }
}

function listOf(given: unknown, expected: string): ArrayLike<unknown> {
  if (Array.isArray(given) || isTypedArray(given)) return given as unknown[];
  throw Flaw.mismatch(expected, given);
}

function vectorOf(given: unknown): Float32Array {
  const values = listOf(given, 'an array or a Float32Array');
  const vector = new Float32Array(values.length);
  for (let at = 0; at < vector.length; at++) {
    const value = values[at];
    vector[at] = typeof value === 'number' ? value : NaN;
    if (!Number.isFinite(vector[at])) throw Flaw.within(Flaw.mismatch('a finite float32', value), at);
  }
  return vector;
}

function textOf(given: unknown, orInteger: boolean): string {
  if (typeof given === 'string') return checkText(given);
  if (orInteger && (typeof given === 'bigint' || Number.isSafeInteger(given))) return String(given);
  throw Flaw.mismatch(orInteger ? 'a string, or an integer below 2^53' : 'a string', given);
}

function enumOf(type: string, given: unknown): string {
  const spellings = ENUMS[type]!;
  const found = spellings.find(([spelling]) => typeof given === 'string' && spelling === given.toLowerCase());
  if (found !== undefined) return found[1];
  throw Flaw.mismatch(`one of ${[...new Set(spellings.map(([, name]) => name))].join(', ')}`, given);
}
