import { Writer } from 'protobufjs/minimal';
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

/** Keys are sorted, so equal objects have equal bytes. Strings must have no lone surrogates. */
export function encodeStruct(object: JsonObject): Uint8Array {
  const writer = Writer.create();
  writeEntries(writer, object);
  return writer.finish();
}

/** As a google.protobuf.Value. */
export function encodeValue(value: JsonValue): Uint8Array {
  const writer = Writer.create();
  writeKind(writer, value);
  return writer.finish();
}

function writeEntries(writer: Writer, object: JsonObject): void {
  for (const key of Object.keys(object).sort()) {
    writer.uint32(MEMBER).fork().uint32(ENTRY_KEY).string(key);
    writeValue(writer.uint32(ENTRY_VALUE), object[key]!);
    writer.ldelim();
  }
}

function writeValue(writer: Writer, value: JsonValue): void {
  writeKind(writer.fork(), value);
  writer.ldelim();
}

function writeKind(writer: Writer, value: JsonValue): void {
  if (value === null) writer.uint32(NULL_VALUE).uint32(0);
  else if (typeof value === 'number') writer.uint32(NUMBER_VALUE).double(value);
  else if (typeof value === 'string') writer.uint32(STRING_VALUE).string(value);
  else if (typeof value === 'boolean') writer.uint32(BOOL_VALUE).bool(value);
  else if (Array.isArray(value)) {
    writer.uint32(LIST_VALUE).fork();
    for (const item of value) writeValue(writer.uint32(MEMBER), item);
    writer.ldelim();
  } else {
    writeEntries(writer.uint32(STRUCT_VALUE).fork(), value);
    writer.ldelim();
  }
}
