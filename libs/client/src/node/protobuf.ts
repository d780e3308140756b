/** Messages as the bytes that gRPC carries, and that a router in this process takes too. */
import {
  decodeStruct,
  decodeValue,
  encodeStruct,
  encodeValue,
  type JsonObject,
  type JsonValue,
} from '@nearcast/proto';
import { withinLimit } from '../calls/transport';
import { InternalError } from '../errors';
import { CODECS } from '../generated/codecs';
import { MESSAGES, RPCS } from '../generated/tables';
import { type Dialect, readResponse } from '../messages/read-response';
import { type Field, type Message, type RpcName, zeroOf } from '../messages/schema';

/** Decoded vectors and bytes are views of a larger buffer, which a caller must neither see nor keep alive. */
const PROTOBUF_DIALECT: Dialect = {
  key: 'name',
  entries: (map) => [...(map as Map<string, unknown>)],
  plain({ kind }, value) {
    if (kind === 'vector') return new Float32Array(value as Float32Array);
    if (kind === 'bytes') return new Uint8Array(value as Uint8Array);
    if (kind === 'struct') return decodeStruct(value as Uint8Array);
    return kind === 'value' ? decodeValue(value as Uint8Array) : value;
  },
};

export function encodeRequest(rpc: RpcName, request: Message): Buffer {
  return withinLimit(CODECS[rpc].request.encode(forCodec(RPCS[rpc].request, request)));
}

export function decodeResponse(rpc: RpcName, bytes: Uint8Array): Message {
  try {
    return fromCodec(rpc, CODECS[rpc].response.decode(bytes));
  } catch (cause) {
    throw new InternalError(`this client cannot read the answer, and may be too old: ${String(cause)}`, {
      cause,
    });
  }
}

export function fromCodec(rpc: RpcName, decoded: unknown): Message {
  return readResponse(RPCS[rpc].response, decoded, PROTOBUF_DIALECT);
}

/** A checked message as its generated codec takes it. */
export function forCodec(type: string, checked: Message): Message {
  const message: Message = {};
  for (const field of MESSAGES[type]!.fields) {
    const value = checked[field.name];
    if (value !== undefined) message[field.name] = fieldForCodec(field, value);
    else if (field.isOptional !== true && field.shape !== 'map') message[field.name] = zeroOf(field);
  }
  return message;
}

function fieldForCodec(field: Field, value: unknown): unknown {
  if (field.shape === undefined) return valueForCodec(field, value);
  if (field.shape === 'list') return (value as unknown[]).map((item) => valueForCodec(field, item));
  return new Map(Object.entries(value as Message).map(([key, item]) => [key, valueForCodec(field, item)]));
}

function valueForCodec({ kind, type }: Field, value: unknown): unknown {
  if (kind === 'message') return forCodec(type!, value as Message);
  if (kind === 'struct') return encodeStruct(value as JsonObject);
  return kind === 'value' ? encodeValue(value as JsonValue) : value;
}
