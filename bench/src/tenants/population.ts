import { PointInput, type UpsertRequest } from '@nearcast/proto';
import { type DataSet, vectorAt } from '../data/data-set';
import { message } from '../server/api-client';
import { COLLECTION, pointsPerUpsert } from '../server/collection-client';

/** A prime, so that a tenant's points are drawn from all over the data, and repeat only if it has more than all. */
const ROW_STRIDE = 1_000_003;

export interface Tenant {
  name: string;
  size: number;
  /** How many points the tenants before it have. */
  first: number;
}

/** Sizes in proportion to 1 / rank, of at least 1, that add up to `points`. */
export function zipfSizes(tenants: number, points: number): number[] {
  const sizesAt = (largest: number): number[] =>
    Array.from({ length: tenants }, (_, rank) => Math.max(1, Math.floor(largest / (rank + 1))));
  const total = (sizes: number[]): number => sizes.reduce((sum, size) => sum + size, 0);
  let [fits, tooLarge] = [1, points + 1];
  while (tooLarge - fits > 1) {
    const middle = Math.floor((fits + tooLarge) / 2);
    if (total(sizesAt(middle)) <= points) fits = middle;
    else tooLarge = middle;
  }
  const sizes = sizesAt(fits);
  sizes[0]! += points - total(sizes);
  return sizes;
}

/** The tenants of the benchmark, largest first. A point's id is its number within its tenant. */
export class Population {
  readonly tenants: Tenant[];

  constructor(
    private readonly data: DataSet,
    tenantCount: number,
    readonly pointCount: number,
  ) {
    let first = 0;
    this.tenants = zipfSizes(tenantCount, pointCount).map((size, rank) => {
      first += size;
      return { name: `user-${rank}`, size, first: first - size };
    });
  }

  get vectorBytes(): number {
    return this.pointCount * this.data.base.dimension * 4;
  }

  /** Every tenant once, in an order that has nothing to do with size. */
  shuffled(): Tenant[] {
    const placeOf = ({ first }: Tenant): number => (first * 0.6180339887498949) % 1;
    return this.tenants.toSorted((a, b) => placeOf(a) - placeOf(b));
  }

  rowsOf({ first, size }: Tenant): number[] {
    return Array.from({ length: size }, (_, at) => ((first + at) * ROW_STRIDE) % this.data.base.count);
  }

  *upserts(tenants: Iterable<Tenant>): Generator<UpsertRequest> {
    const { base } = this.data;
    const step = pointsPerUpsert(base.dimension);
    for (const tenant of tenants) {
      const rows = this.rowsOf(tenant);
      for (let from = 0; from < rows.length; from += step) {
        const points = rows
          .slice(from, from + step)
          .map((row, at) => message(PointInput, { id: String(from + at), vector: vectorAt(base, row) }));
        yield { collection: COLLECTION, tenant: tenant.name, points, requestId: '' };
      }
    }
  }
}
