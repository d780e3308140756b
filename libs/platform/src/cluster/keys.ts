import type { KeyRecord, KeyUpdate } from '@nearcast/proto/internal';

/** What takes the keys of the catalogue at `baseRevision`, or at any later one, to `keys`. */
export function keysSince(keys: Iterable<KeyRecord>, baseRevision: number): KeyUpdate {
  const all = [...keys];
  return { added: all.filter((key) => key.revision > baseRevision), live: all.map((key) => key.revision) };
}

/** A key may be listed twice. */
export function keysAfter(keys: Iterable<KeyRecord>, update: KeyUpdate | undefined): KeyRecord[] {
  const live = new Set(update?.live);
  return [...keys, ...(update?.added ?? [])].filter((key) => live.has(key.revision));
}
