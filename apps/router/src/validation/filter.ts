import { checkFilter, checkPath, FilterError } from '@nearcast/engine';
import { inMiB, LIMITS } from '@nearcast/platform';
import type { CollectionSpec } from '@nearcast/proto/internal';
import type { Steps } from '../calls/pacer';
import { Refusal } from './refusal';

type Filter = Uint8Array | undefined;

/** Undefined for a filter that is empty, also only in effect, and so matches every point. */
export function* parseFilter(bytes: Filter, { settings }: CollectionSpec): Steps<Filter> {
  if (bytes === undefined || bytes.length === 0) return undefined;
  checkSize(bytes);
  try {
    const { isVacuous } = yield* checkFilter(bytes, settings);
    return isVacuous ? undefined : bytes;
  } catch (error) {
    throw toRefusal(error, true);
  }
}

export function checkFieldPath(field: string, path: string): void {
  if (path === '') throw new Refusal(`${field} is required`);
  try {
    checkPath(path, field);
  } catch (error) {
    throw toRefusal(error, false);
  }
}

function checkSize({ length }: Uint8Array): void {
  if (length <= LIMITS.filterBytes) return;
  throw new Refusal(`filter takes ${length} bytes, but the limit is ${inMiB(LIMITS.filterBytes)}`);
}

/** What a filter may say depends on the collection's text fields and datetime indexes. */
function toRefusal(error: unknown, bySettings: boolean): unknown {
  return error instanceof FilterError ? new Refusal(error.message, bySettings) : error;
}
