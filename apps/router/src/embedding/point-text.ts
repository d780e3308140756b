import { textAt } from '@nearcast/engine';
import { decodeStruct, isObject, type JsonObject, type JsonValue } from '@nearcast/proto';
import type { WriteKind } from '../points/parse-writes';
import { quote, Refusal } from '../validation/refusal';

/**
 * The text to embed for a point that brings no vector. Undefined for an update that leaves the text as it is.
 * @param payload One that has been checked.
 */
export function textToEmbed(
  kind: WriteKind,
  payload: Uint8Array | undefined,
  path: string,
): string | undefined {
  const fields = payload === undefined ? {} : decodeStruct(payload);
  if (kind === 'update' && !replaces(fields, path)) return undefined;
  const text = textAt(fields, path);
  if (text.trim() !== '') return text;
  const lack = kind === 'update' ? 'would leave' : 'has';
  throw new Refusal(`payload ${lack} no text at ${quote(path)} to embed; give one, or a vector`, true);
}

/** A merge patch goes into objects, and puts anything else in whole. So it then holds all of the new text. */
function replaces(patch: JsonObject, path: string): boolean {
  let value: JsonValue = patch;
  for (const part of path.split('.')) {
    if (!isObject(value)) return true;
    if (!Object.hasOwn(value, part)) return false;
    value = value[part]!;
  }
  return true;
}
