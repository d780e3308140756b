/** Messages as REST spells them. */
import { MESSAGES } from '../generated/tables';
import type { Dialect } from '../messages/read-response';
import type { Field, Message } from '../messages/schema';

/** They tell every float32 apart, in half the text that its double takes. */
const FLOAT_DIGITS = 9;

export const JSON_DIALECT: Dialect = {
  key: 'wireName',
  entries: (map) => Object.entries(map as Message),
  plain({ kind }, value) {
    if (kind === 'vector') return new Float32Array(value as number[]);
    if (kind === 'bytes') return Uint8Array.from(atob(value as string), (letter) => letter.charCodeAt(0));
    if (kind === 'float') return Math.fround(Number(value));
    // One that is not finite comes as a string.
    return kind === 'double' ? Number(value) : value;
  },
};

export function messageText(type: string, message: Message): string {
  const given = MESSAGES[type]!.fields.filter(({ name }) => message[name] !== undefined);
  return `{${given.map((field) => `"${field.wireName}":${fieldText(field, message[field.name])}`).join()}}`;
}

function fieldText(field: Field, value: unknown): string {
  const text = (item: unknown): string => valueText(field, item);
  return field.shape === undefined ? text(value) : membersText(value as object, text);
}

function valueText({ kind, type }: Field, value: unknown): string {
  if (kind === 'message') return messageText(type!, value as Message);
  if (kind === 'vector') return `[${Array.from(value as Float32Array, floatText).join()}]`;
  if (kind !== 'bytes') return jsonText(value);
  return `"${btoa(Array.from(value as Uint8Array, (byte) => String.fromCharCode(byte)).join(''))}"`;
}

function floatText(value: number): string {
  return Number.isSafeInteger(value) ? jsonText(value) : value.toPrecision(FLOAT_DIGITS);
}

/** JSON.stringify drops the sign of -0. */
function jsonText(value: unknown): string {
  if (typeof value === 'object' && value !== null) return membersText(value, jsonText);
  return Object.is(value, -0) ? '-0.0' : JSON.stringify(value);
}

function membersText(members: object, text: (member: unknown) => string): string {
  if (Array.isArray(members)) return `[${members.map(text).join()}]`;
  const entries = Object.entries(members).map(([key, member]) => `${JSON.stringify(key)}:${text(member)}`);
  return `{${entries.join()}}`;
}
