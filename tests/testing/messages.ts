/** The public API as a user's program sees it: through @grpc/proto-loader, with none of our codecs. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { loadSync, type MethodDefinition } from '@grpc/proto-loader';
import { ROOT } from './process';

const PACKAGE = 'nearcast.v1';
const STRUCT = 'google.protobuf.Struct';
const VALUE = 'google.protobuf.Value';
const PROTO = join(ROOT, 'libs', 'proto', 'proto');

const definitions: Record<string, any> = loadSync(
  readdirSync(join(PROTO, 'nearcast', 'v1')).map((file) => `nearcast/v1/${file}`),
  { includeDirs: [PROTO], keepCase: true, longs: Number, enums: String, bytes: String, defaults: true },
);

/** Every public RPC, by its name without the service: `Search`. */
export const METHODS = new Map<string, MethodDefinition<object, object>>(
  Object.values(definitions)
    .filter((definition) => !('format' in definition))
    .flatMap((service) => Object.entries<MethodDefinition<object, object>>(service)),
);

/** MuopDB's RPCs, as `IndexServer.Search`. Their messages are proto-loader's own, with 64-bit integers as digits. */
export const MUOPDB_METHODS = new Map(
  Object.entries<MethodDefinition<object, object>>(
    loadSync(join(PROTO, 'muopdb', 'muopdb.proto'), { keepCase: true, longs: String, defaults: true })[
      'muopdb.IndexServer'
    ] as any,
  ).map(([name, method]) => [`IndexServer.${name}`, method]),
);

const isMuopdb = ({ path }: { path: string }) => path.startsWith('/muopdb.');

function toValue(value: unknown): object {
  if (value === null) return { nullValue: 0 };
  if (Array.isArray(value)) return { listValue: { values: value.map(toValue) } };
  if (typeof value === 'object') return { structValue: toStruct(value) };
  return { [typeof value === 'boolean' ? 'boolValue' : `${typeof value}Value`]: value };
}

function toStruct(object: object): object {
  const entries = Object.entries(object).filter(([, value]) => value !== undefined);
  return { fields: Object.fromEntries(entries.map(([key, value]) => [key, toValue(value)])) };
}

function fromValue(value: any): unknown {
  if (value.structValue) return fromStruct(value.structValue);
  if (value.listValue) return value.listValue.values.map(fromValue);
  return value.numberValue ?? value.stringValue ?? value.boolValue ?? null;
}

function fromStruct(struct: any): object {
  return Object.fromEntries(Object.entries(struct.fields).map(([key, value]) => [key, fromValue(value)]));
}

/** proto-loader silently drops an enum name that it does not know, which would hide a mistake in a test. */
function toEnum(type: any, value: string | number): string | number {
  if (typeof value === 'number') return value;
  const match = type.value.find(({ name }: any) => `_${name}`.endsWith(`_${value.toUpperCase()}`));
  if (!match) throw new Error(`${type.name} has no value ${value}`);
  return match.name;
}

function convert(type: any, message: object, direction: 'send' | 'receive'): object {
  const converted: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(message)) {
    if (value === undefined || value === null) continue;
    const field = type.field.find((candidate: any) => candidate.name === name);
    if (!field) throw new Error(`${type.name} has no field ${name}`);
    const entry = type.nestedType.find((nested: any) => nested.name === field.typeName);
    const { typeName } = entry?.options?.mapEntry ? entry.field[1] : field;
    const inner = definitions[`${PACKAGE}.${typeName}`]?.type;
    const one = (item: any): unknown => {
      if (typeName === STRUCT) return direction === 'send' ? toStruct(item) : fromStruct(item);
      if (typeName === VALUE) return fromValue(item);
      if (inner?.field) return convert(inner, item, direction);
      return inner && direction === 'send' ? toEnum(inner, item) : item;
    };
    if (entry?.options?.mapEntry) {
      converted[name] = Object.fromEntries(Object.entries(value).map(([key, item]) => [key, one(item)]));
      continue;
    }
    const items = field.label === 'LABEL_REPEATED' && (Array.isArray(value) ? value : Array.from(value));
    converted[name] = items ? (field.typeName ? items.map(one) : items) : one(value);
  }
  return converted;
}

/** Takes snake_case fields, plain payloads and maps, typed arrays, bytes as base64, and enum values in full or short (`cosine`). */
export function serialize(method: MethodDefinition<object, object>, request: object): Buffer {
  if (isMuopdb(method)) return method.requestSerialize(request);
  return method.requestSerialize(convert(method.requestType.type, request, 'send'));
}

/** Gives plain payloads, 64-bit integers as numbers, bytes as base64, enum values in full, and no key for an unset message. */
export function deserialize(method: MethodDefinition<object, object>, bytes: Buffer): any {
  if (isMuopdb(method)) return method.responseDeserialize(bytes);
  return convert(method.responseType.type, method.responseDeserialize(bytes), 'receive');
}
