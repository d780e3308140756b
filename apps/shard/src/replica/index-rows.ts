import { Status, StatusError } from '@nearcast/platform';
import { type Part, SPREAD, tenantKey } from '../state/layout';
import type { FullPoint } from '../state/point-table';
import type { ShardMachine } from './shard-machine';

/** The rows of points that an index has named, one for each and in order. */
type RowsOf = (points: readonly { id: string; version: number }[]) => AsyncIterable<FullPoint>;

class OutdatedError extends StatusError {
  constructor() {
    super(Status.UNAVAILABLE, 'its index and its records disagree on a point');
  }
}

/**
 * Runs a read that finds records in an index and then needs their rows. A whole tenant's is already atomic with its
 * batches. The spread tenant's is made so only if a record turns out to have changed in between.
 */
export async function withRows<T>(
  machine: ShardMachine,
  part: Part,
  withVector: boolean,
  work: (rowsOf: RowsOf) => Promise<T>,
): Promise<T> {
  const rowsOf: RowsOf = async function* (points) {
    const ids = points.map(({ id }) => id);
    let nth = 0;
    for await (const piece of machine.table(part).read(ids, withVector)) {
      for (const record of piece) {
        if (record?.stored.version !== points[nth++]!.version) throw new OutdatedError();
        yield record;
      }
    }
  };
  try {
    return await work(rowsOf);
  } catch (error) {
    if (!(error instanceof OutdatedError) || part.tenant !== SPREAD) throw error;
    return machine.gate.read(tenantKey(part.collection, SPREAD), () => work(rowsOf));
  }
}
