export { type Codec, DecodeError, type MethodDefinition, type ServiceDefinition } from './codec';
export { publicDescriptorSet } from './generated/descriptors';
export * from './generated/public';
export { bytesOf, floatsOf, NO_BYTES, NO_FLOATS } from './wire';
export { checkStruct } from './struct/check';
export { decodeStruct, decodeValue } from './struct/decode';
export { encodeStruct, encodeValue } from './struct/encode';
export type { JsonObject, JsonValue } from './struct/format';
export * as structTags from './struct/format';
