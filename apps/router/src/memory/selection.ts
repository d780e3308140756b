import { encodeStruct, type JsonObject, type JsonValue, type MemoryKind } from '@nearcast/proto';
import { checkCount, checkShortText } from '../validation/fields';
import { PATHS } from './layout';
import { MEMORY_LIMITS, parseTime } from './parse-memories';

/** The fields by which requests choose among memories. One that is empty or absent allows any. */
export interface Selection {
  scopes?: readonly string[];
  kinds?: readonly MemoryKind[];
  categories?: readonly string[];
  names?: readonly string[];
  since?: string;
  until?: string;
}

/** As a filter on payloads. A plain point has none of the fields, and counts as a fact without a scope. */
export function conditionsOf(selection: Selection): JsonObject {
  const { scopes = [], kinds = [], categories = [], names = [], since = '', until = '' } = selection;
  const conditions: JsonObject = {};
  const oneOf = (field: string, path: string, labels: readonly string[]): void => {
    checkCount(field, labels.length, MEMORY_LIMITS.labels);
    for (const [at, label] of labels.entries()) checkShortText(`${field}[${at}]`, label);
    if (labels.length > 0) conditions[path] = { $in: labels.map((label): JsonValue => label || null) };
  };
  oneOf('scopes', PATHS.scope, scopes);
  oneOf('categories', PATHS.category, categories);
  oneOf('names', PATHS.name, names);
  oneOf('kinds', PATHS.kind, [...new Set(kinds), ...(kinds.includes('fact') ? [''] : [])]);
  const [sinceMs, untilMs] = [parseTime('since', since), parseTime('until', until)];
  if (sinceMs !== undefined || untilMs !== undefined) {
    conditions[PATHS.time] = {
      ...(sinceMs !== undefined && { $gte: sinceMs }),
      ...(untilMs !== undefined && { $lt: untilMs }),
    };
  }
  return conditions;
}

export function filterOf(conditions: JsonObject): Uint8Array | undefined {
  return Object.keys(conditions).length === 0 ? undefined : encodeStruct(conditions);
}

/** Matches every point, yet is a filter. Deleting by it spares the audit trail, as deleting `all` would not. */
export const EVERY_MEMORY: JsonObject = {
  $or: [{ [PATHS.kind]: { $exists: true } }, { [PATHS.kind]: { $exists: false } }],
};
