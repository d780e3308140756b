/** Filters and paths for payloads that are not in a partition. */
import { encodeStruct, type JsonObject } from '@nearcast/proto';
import type { PayloadSchema } from '../types';
import { projectionOf, StructReader } from './encoded';
import { passing } from './evaluate';
import { parseFilter } from './parse';
import { runAtOnce, type Steps } from './steps';

/** Throws a FilterError unless the filter has a meaning under this schema. The bytes must have passed checkStruct. */
export function* payloadFilter(
  filter: Uint8Array,
  schema: PayloadSchema,
): Steps<(payload: JsonObject) => Steps<boolean>> {
  const condition = yield* parseFilter(filter, schema);
  return function* (payload) {
    return (yield* passing(condition, [payload], [0])).length > 0;
  };
}

/** The same without pauses, for a filter of one condition. */
export function payloadTest(filter: JsonObject, schema: PayloadSchema): (payload: JsonObject) => boolean {
  const matches = runAtOnce(payloadFilter(encodeStruct(filter), schema));
  return (payload) => runAtOnce(matches(payload));
}

/** Decodes only what the paths need. An empty path needs all. */
export function payloadReader(paths: readonly (readonly string[])[]): (payload: Uint8Array) => JsonObject {
  const projection = paths.some((path) => path.length === 0) ? undefined : projectionOf(paths);
  return (payload) => new StructReader(payload).object(0, payload.length, projection);
}
