import { type CollectionTally, Tally } from '@nearcast/proto/internal';

export interface Difference {
  collection: number;
  buckets: number[];
  /** The counts on both sides, where they differ. */
  counts: string;
}

/** Where `actual` departs from `expected`. */
export function differences(
  expected: readonly CollectionTally[],
  actual: readonly CollectionTally[],
): Difference[] {
  const [wanted, found] = [byCollection(expected), byCollection(actual)];
  return [...new Set([...wanted.keys(), ...found.keys()])].flatMap((collection) => {
    const [a, b] = [wanted.get(collection), found.get(collection)];
    if (a && b && Tally.encode(a).equals(Tally.encode(b))) return [];
    const bucketCount = Math.max(a?.checksums.length ?? 0, b?.checksums.length ?? 0);
    const buckets = Array.from({ length: bucketCount }, (_, bucket) => bucket).filter(
      (bucket) => (a?.checksums[bucket] ?? 0) !== (b?.checksums[bucket] ?? 0),
    );
    const counts = countsOf(a) === countsOf(b) ? '' : `; it has ${countsOf(b)} in place of ${countsOf(a)}`;
    return [{ collection, buckets, counts }];
  });
}

/** The totals that more than half of `replicaCount` replicas share, if there are any. */
export function majorityOf(
  totals: readonly CollectionTally[][],
  replicaCount: number,
): CollectionTally[] | undefined {
  return totals.find(
    (one) => 2 * totals.filter((other) => differences(one, other).length === 0).length > replicaCount,
  );
}

function byCollection(tallies: readonly CollectionTally[]): Map<number, Tally> {
  return new Map(tallies.map(({ collection, tally }) => [collection, tally]));
}

function countsOf(tally: Tally | undefined): string {
  if (tally === undefined) return 'no such collection';
  const tenants =
    tally.tenants > 0 ? `, and ${tally.tenants} tenants with ${tally.tenantRecords} points` : '';
  return `${tally.records.points} records and ${tally.copies} copies${tenants}`;
}
