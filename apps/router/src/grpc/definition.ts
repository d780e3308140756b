import type { DescMessage, DescMethod } from '@bufbuild/protobuf';
import type { MethodDefinition as GrpcMethod, ServiceDefinition } from '@grpc/grpc-js';
import { messageOf } from '@nearcast/platform';
import {
  BackupService,
  ClusterService,
  CollectionService,
  GraphService,
  KeyService,
  MemoryService,
  type MethodDefinition,
  PointService,
  QueryService,
  type ServiceDefinition as GeneratedService,
  TenantService,
} from '@nearcast/proto';
import { IndexServer } from '@nearcast/proto/muopdb';
import { Reader } from 'protobufjs/minimal';
import { services } from '../schema';
import { Refusal } from '../validation/refusal';

/** grpc-js reports whatever a deserializer throws as INTERNAL, so a bad request reaches the handler as a value. */
export type Received =
  { bytes: number; message: unknown; refusal?: undefined } | { bytes: number; refusal: Refusal; tag: string };

const GENERATED: readonly GeneratedService[] = [
  IndexServer,
  BackupService,
  ClusterService,
  CollectionService,
  GraphService,
  KeyService,
  MemoryService,
  PointService,
  QueryService,
  TenantService,
];

/** A field of a later version may narrow what these requests destroy or grant, so it cannot be skipped. */
const STRICT = new Set([
  'muopdb.RemoveRequest',
  'nearcast.v1.CreateKeyRequest',
  'nearcast.v1.DeleteRequest',
  'nearcast.v1.DeleteTenantRequest',
  'nearcast.v1.ForgetRequest',
  'nearcast.v1.RemoveEdgesRequest',
  'nearcast.v1.RestoreBackupRequest',
]);

const ITEM_TAG_KEY = 0x0a;

export function codecsOf(method: DescMethod): MethodDefinition {
  const codecs = GENERATED.find(({ name }) => name === method.parent.typeName)?.methods[method.localName];
  if (codecs === undefined) throw new Error(`the router has no codecs for ${method.toString()}`);
  return codecs;
}

/** The services as grpc-js takes them. Requests arrive as `Received` and answers leave as bytes. */
export function packageDefinition(): Record<string, ServiceDefinition> {
  return Object.fromEntries(
    services.map(({ typeName, methods }) => [
      typeName,
      Object.fromEntries(methods.map((method) => [method.name, definitionOf(method)])),
    ]),
  );
}

function definitionOf(method: DescMethod): GrpcMethod<unknown, unknown> {
  const { request, response, requestStream, responseStream } = codecsOf(method);
  return {
    path: `/${method.parent.typeName}/${method.name}`,
    requestStream,
    responseStream,
    requestSerialize: (message) => request.encode(message),
    requestDeserialize: receiver(method),
    responseSerialize: (encoded) => encoded as Buffer,
    responseDeserialize: (bytes) => response.decode(bytes),
  };
}

function receiver(method: DescMethod): (bytes: Buffer) => Received {
  const { request, requestStream } = codecsOf(method);
  const strict = STRICT.has(method.input.typeName);
  return (bytes) => {
    try {
      const message = strict ? request.decode(bytes) : request.consume(bytes);
      if (strict) refuseUnknownFields(bytes, method.input);
      return { bytes: bytes.length, message };
    } catch (error) {
      return {
        bytes: bytes.length,
        refusal: new Refusal(messageOf(error)),
        tag: requestStream ? tagOf(bytes) : '',
      };
    }
  };
}

function refuseUnknownFields(bytes: Buffer, type: DescMessage): void {
  for (const reader = Reader.create(bytes); reader.pos < reader.len;) {
    const key = reader.uint32();
    if (!type.fields.some((field) => field.number === key >>> 3)) {
      throw new Refusal(
        `${type.name} has field ${key >>> 3}, which this server does not know; nothing was done`,
      );
    }
    reader.skipType(key & 7);
  }
}

/** The tag of a stream item that cannot be decoded as a whole, if that much of it can. */
function tagOf(bytes: Buffer): string {
  try {
    for (const reader = Reader.create(bytes); reader.pos < reader.len;) {
      const key = reader.uint32();
      if (key === ITEM_TAG_KEY) return reader.string();
      reader.skipType(key & 7);
    }
  } catch {
    // The item's error already says that it is malformed.
  }
  return '';
}
