import {
  decodeStruct,
  encodeStruct,
  isObject,
  type JsonObject,
  type JsonValue,
  NO_BYTES,
} from '@nearcast/proto';

/** Applies a JSON merge patch (RFC 7396) to a payload; both are encoded Structs. */
export function patchPayload(payload: Uint8Array | undefined, patch: Uint8Array): Uint8Array {
  return encodeStruct(merge(decodeStruct(payload ?? NO_BYTES), decodeStruct(patch)));
}

function merge(target: JsonValue | undefined, patch: JsonObject): JsonObject {
  const fields = new Map(isObject(target) ? Object.entries(target) : []);
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) fields.delete(key);
    else fields.set(key, isObject(value) ? merge(fields.get(key), value) : value);
  }
  return Object.fromEntries(fields);
}
