/** What it costs to go through a value, as the bytes of a string that would take as long. */
import type { JsonValue } from '@nearcast/proto';

const VALUE_WORK = 32;
/** Fields are listed, and sorted to be compared. */
const FIELD_WORK = 256;
/** A pattern of this many characters costs a LIKE, at worst, as much as one more pass over the text. */
const PATTERN_CHARACTERS_A_PASS = 16;
/** CONTAINS splits the text into words, and stems them. */
export const TEXT_PASSES = 8;

export function workOf(value: JsonValue): number {
  if (typeof value === 'string') return VALUE_WORK + value.length;
  let work = VALUE_WORK;
  if (typeof value !== 'object' || value === null) return work;
  if (Array.isArray(value)) for (const item of value) work += workOf(item);
  else for (const key of Object.keys(value)) work += FIELD_WORK + key.length + workOf(value[key]!);
  return work;
}

export function passesOfLike(pattern: JsonValue | undefined): number {
  return typeof pattern === 'string' ? 1 + Math.floor(pattern.length / PATTERN_CHARACTERS_A_PASS) : 1;
}
