import { tagOf } from '../messages/flaw';
import type { Filter } from '../messages/values';

/** Turns a filter on documents' metadata into one on payloads. What is malformed is passed on, to be named. */
export function overMetadata(filter: Filter): Filter {
  if (tagOf(filter) !== 'Object') return filter;
  return Object.fromEntries(
    Object.entries(filter).map(([key, value]): [string, unknown] => {
      if (!key.startsWith('$')) return [`metadata.${key}`, value];
      return [key, Array.isArray(value) ? value.map(overMetadata) : value];
    }),
  );
}
