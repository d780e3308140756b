import type { Parcel } from '@nearcast/proto/internal';

/** Cuts a list wherever the key changes. */
export function runsOf<T>(items: readonly T[], keyOf: (item: T) => string): T[][] {
  const runs: T[][] = [];
  let last: string | undefined;
  for (const item of items) {
    const key = keyOf(item);
    if (key === last) runs.at(-1)!.push(item);
    else runs.push([item]);
    last = key;
  }
  return runs;
}

/** The same for outbox rows, or their deliveries, that are of one kind and about one table. */
export function tableOf({ collection, parcel }: { collection: number; parcel?: Parcel | undefined }): string {
  if (parcel === undefined) return String(collection);
  const kind = parcel.kind?.case === 'item' ? parcel.kind.value.kind : parcel.kind;
  return `${collection} ${parcel.move} ${kind?.case ?? ''} ${kind?.case === 'point' || kind?.case === 'edge' ? kind.value.part : ''}`;
}
