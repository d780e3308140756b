import { bytesOf } from '@nearcast/proto';
import { type OutboxMark, StoredPoint, type Tally } from '@nearcast/proto/internal';
import { toIndexed } from '../state/journal';
import type { Scope } from '../state/layout';
import { hasCopyOn, type PointTable } from '../state/point-table';
import { digestOf, toggleChecksum } from '../state/tally';
import type { Batch, PartitionChanges } from './batch';
import type { Prior } from './priors';

/** A point before and after a log entry; `undefined` where it does not exist. */
export interface Rewrite {
  id: string;
  before: Prior | undefined;
  after: StoredPoint | undefined;
  /** Absent when the vector stays as it is. */
  vector?: Float32Array | undefined;
}

/** Writes a point's rows, and keeps the checksum in step. */
export function storePoint(batch: Batch, scope: Scope, table: PointTable, rewrite: Rewrite): void {
  const { id, before, after, vector } = rewrite;
  const { transaction } = batch;
  const tally = batch.tally(scope.collection);
  if (before !== undefined) toggleChecksum(tally, id, before.digest);
  if (after === undefined) {
    transaction.delete(table.points.key(id));
    transaction.delete(table.vectors.key(id));
    return;
  }
  toggleChecksum(tally, id, digestOf(scope.tenant, id, after));
  transaction.put(table.points.key(id), StoredPoint.encode(after));
  if (vector !== undefined) transaction.put(table.vectors.key(id), bytesOf(vector));
}

/** The one way that a record changes: its rows, its totals, its copy here and its copies elsewhere together. */
export class RecordWriter {
  readonly table: PointTable;
  private readonly tally: Tally;
  private readonly partition: PartitionChanges;

  constructor(
    private readonly batch: Batch,
    readonly scope: Scope,
  ) {
    this.table = batch.layout.records(batch.transaction, scope);
    this.tally = batch.tally(scope.collection);
    this.partition = batch.partition(scope);
  }

  write(rewrite: Rewrite): void {
    const { before, after } = rewrite;
    storePoint(this.batch, this.scope, this.table, rewrite);
    this.tally.records += Number(after !== undefined) - Number(before !== undefined);
    if (after === undefined || rewrite.vector !== undefined) this.tally.changes++;

    const owners = ownersOf(after);
    const outdated =
      before?.version === after?.version ? owners.filter((shard) => !hasCopyOn(before, shard)) : owners;
    const newCopies: OutboxMark[] = [];
    for (const shard of outdated) {
      if (shard === this.batch.shard) this.indexHere(rewrite);
      else newCopies.push(this.enqueue(shard, rewrite.id, []));
    }
    for (const shard of ownersOf(before)) {
      if (owners.includes(shard)) continue;
      if (shard === this.batch.shard) this.partition.set({ id: rewrite.id, deleted: true });
      else this.enqueue(shard, rewrite.id, newCopies);
    }
    this.tally.copies +=
      Number(hasCopyOn(after, this.batch.shard)) - Number(hasCopyOn(before, this.batch.shard));
  }

  private indexHere({ id, after, vector }: Rewrite): void {
    if (vector === undefined) this.partition.toRead.add(id);
    else this.partition.set(toIndexed({ id, stored: after!, vector }));
  }

  private enqueue(shard: number, id: string, after: OutboxMark[]): OutboxMark {
    const { collection, tenant } = this.scope;
    return this.batch.enqueue(shard, { collection, tenant, id, after });
  }
}

function ownersOf(record: StoredPoint | undefined): number[] {
  return [...new Set(record?.placements.map((placement) => placement.shard))];
}
