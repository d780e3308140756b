/** How a document's attributes lie in a point's payload. Stored data depends on all of it. */
import { LIMITS } from '@nearcast/platform';
import { encodeStruct, floatText, type JsonValue } from '@nearcast/proto';
import type { CollectionSettings } from '@nearcast/proto/internal';
import type { AttributeValue, DocumentAttribute } from '@nearcast/proto/muopdb';
import { checkPayload } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';

/**
 * Texts outside the schema are also listed under this key, as `{name, text}`. One text field covers the list, so they
 * are found by their words although no insert changes the collection. `keyOf` never returns it.
 */
export const OTHER_TEXTS = '%texts';
export const OTHER_TEXTS_PATH = `${OTHER_TEXTS}.text`;

/** Escaped, any name of this size is still a path. */
const MAX_NAME_BYTES = 256;
/** No payload within the limit has more, so a longer list is refused before it is converted. */
const MAX_VALUES = LIMITS.payloadBytes / 4;

/** A name is flat, and a path is not. So what a path would take for a step or an operator is escaped, as in a URL. */
export function keyOf(field: string, name: string): string {
  if (name === '') throw new Refusal(`${field} is empty`);
  const bytes = Buffer.byteLength(name);
  if (bytes > MAX_NAME_BYTES)
    throw new Refusal(`${field} has ${bytes} bytes, but the limit is ${MAX_NAME_BYTES}`);
  return name.replace(/^\$|[%.]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** Payload numbers are doubles, so an integer that one would round is kept as its digits. */
export function integerOf(value: bigint): number | string {
  return Number.isSafeInteger(Number(value)) ? Number(value) : value.toString();
}

export function isTextField(path: string, { textFields }: CollectionSettings): boolean {
  return textFields.some((field) => field.path === path);
}

export function payloadOf(
  { value }: DocumentAttribute,
  settings: CollectionSettings,
): Uint8Array | undefined {
  if (value === undefined) return undefined;
  checkValueCount(value);
  const entries: [string, JsonValue][] = [];
  const otherTexts: JsonValue[] = [];
  for (const [name, attribute] of value) {
    const key = keyOf('the name of an attribute', name);
    const json = jsonOf(name, attribute);
    entries.push([key, json]);
    if (attribute.value?.case === 'textValue' && !isTextField(key, settings))
      otherTexts.push({ name, text: json });
  }
  if (otherTexts.length > 0 && isTextField(OTHER_TEXTS_PATH, settings))
    entries.push([OTHER_TEXTS, otherTexts]);
  const payload = encodeStruct(Object.fromEntries(entries));
  checkPayload(payload);
  return payload;
}

function checkValueCount(attributes: ReadonlyMap<string, AttributeValue>): void {
  let count = attributes.size;
  for (const { value } of attributes.values()) {
    if (typeof value?.value === 'object') count += value.value.values.length;
  }
  if (count > MAX_VALUES) throw new Refusal(`there are ${count} values, but the limit is ${MAX_VALUES}`);
}

function jsonOf(name: string, { value }: AttributeValue): JsonValue {
  switch (value?.case) {
    case undefined:
      throw new Refusal(`attribute ${quote(name)} has no value`);
    case 'intValue':
      return integerOf(value.value);
    case 'floatValue':
      // By its shortest decimal, so that the client's 0.1 equals a filter's.
      if (Number.isFinite(value.value)) return Number(floatText(value.value));
      throw new Refusal(`attribute ${quote(name)} is ${value.value}, but must be finite`);
    case 'vectorIntValue':
      return value.value.values.map(integerOf);
    case 'vectorKeywordValue':
      return value.value.values;
    case 'boolValue':
    case 'keywordValue':
    case 'textValue':
      return value.value;
  }
}
