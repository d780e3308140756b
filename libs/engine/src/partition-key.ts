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

/** Finds the values of one partition or collection without looking at any other, and without building a name. */
export class PartitionMap<T> {
  private readonly shards = new Map<number, Map<number, Map<number, T>>>();

  get({ shard, collection, part }: PartitionKey): T | undefined {
    return this.shards.get(shard)?.get(collection)?.get(part);
  }

  set({ shard, collection, part }: PartitionKey, value: T): void {
    const collections = this.shards.get(shard) ?? new Map<number, Map<number, T>>();
    const parts = collections.get(collection) ?? new Map<number, T>();
    this.shards.set(shard, collections.set(collection, parts.set(part, value)));
  }

  delete({ shard, collection, part }: PartitionKey): void {
    const collections = this.shards.get(shard);
    const parts = collections?.get(collection);
    if (parts?.delete(part) && parts.size === 0) collections!.delete(collection);
  }

  all(): T[] {
    return [...this.shards.keys()].flatMap((shard) => this.within({ shard }));
  }

  within({ shard, collection, part }: PartitionPrefix): T[] {
    const select = <V>(map: Map<number, V> | undefined, number: number | undefined): V[] => {
      if (number === undefined) return [...(map?.values() ?? [])];
      return map?.has(number) ? [map.get(number)!] : [];
    };
    return select(this.shards.get(shard), collection).flatMap((parts) => select(parts, part));
  }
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
