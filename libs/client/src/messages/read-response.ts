import { MESSAGES } from '../generated/tables';
import { type Field, type Message, zeroOf } from './schema';

/** How one transport's decoded answers differ from what callers get. */
export interface Dialect {
  key: 'name' | 'wireName';
  entries(map: unknown): [string, unknown][];
  /** One value that is not a message. */
  plain(field: Field, value: unknown): unknown;
}

/** An optional field that was not sent is left out, and so is any field that this client does not know. */
export function readResponse(type: string, decoded: unknown, dialect: Dialect): Message {
  const message: Message = {};
  for (const field of MESSAGES[type]!.fields) {
    const value = (decoded as Message)[field[dialect.key]];
    if (value !== undefined) message[field.name] = readField(field, value, dialect);
    else if (field.isOptional !== true) message[field.name] = zeroOf(field);
  }
  return message;
}

function readField(field: Field, value: unknown, dialect: Dialect): unknown {
  if (field.shape === undefined) return readValue(field, value, dialect);
  if (field.shape === 'list') return (value as unknown[]).map((item) => readValue(field, item, dialect));
  return Object.fromEntries(
    dialect.entries(value).map(([key, item]) => [key, readValue(field, item, dialect)]),
  );
}

function readValue(field: Field, value: unknown, dialect: Dialect): unknown {
  return field.kind === 'message' ? readResponse(field.type!, value, dialect) : dialect.plain(field, value);
}
