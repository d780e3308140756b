import type { PartitionKey } from './types';

/** A shard, a collection on it, or one partition. */
export interface PartitionPrefix {
  shard: number;
  collection?: number | undefined;
  part?: number | undefined;
}

/** For maps. */
export function nameOf({ shard, collection, part }: PartitionKey): string {
  return `${shard}/${collection}/${part}`;
}

export function isKey(prefix: PartitionPrefix): prefix is PartitionKey {
  return prefix.collection !== undefined && prefix.part !== undefined;
}

export function isWithin(key: PartitionKey, { shard, collection, part }: PartitionPrefix): boolean {
  return (
    key.shard === shard &&
    (collection === undefined || (key.collection === collection && (part === undefined || key.part === part)))
  );
}

/** The values of a map by `nameOf` that lie within a prefix. One partition costs no scan. */
export function valuesWithin<T extends { key: PartitionKey }>(
  map: ReadonlyMap<string, T>,
  prefix: PartitionPrefix,
): T[] {
  if (!isKey(prefix)) return [...map.values()].filter(({ key }) => isWithin(key, prefix));
  const value = map.get(nameOf(prefix));
  return value ? [value] : [];
}
