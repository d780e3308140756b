import { isTrailId } from '@nearcast/platform';
import { NO_FLOATS } from '@nearcast/proto';
import type { CollectionSpec, OutboxMark, StoredPoint } from '@nearcast/proto/internal';
import { COPIES, spreadPart } from '../state/layout';
import { hasCopyOn } from '../state/point-table';
import type { Batch, PartitionChanges } from './batch';
import { noteRecord } from './consign';
import { index, PartWriter, type Rewrite } from './part-writer';

/** Changes the spread tenant's records, and with each its copy here and its copies elsewhere. */
export class SpreadWriter extends PartWriter {
  private readonly records: PartitionChanges;
  private readonly copies: PartitionChanges;

  constructor(batch: Batch, spec: CollectionSpec) {
    super(batch, spec, spreadPart(spec.id), batch.tally(spec.id).records);
    this.records = batch.partition(this.part);
    this.copies = batch.partition(spreadPart(spec.id, COPIES));
  }

  write(rewrite: Rewrite): void {
    const { id, before, after } = rewrite;
    const { batch, tally } = this;
    const { collection } = this.part;
    this.store(rewrite);
    if (this.notePassing(rewrite)) tally.removals = (tally.removals ?? 0) + 1;
    if ((after === undefined || rewrite.vector !== undefined) && !isTrailId(id)) tally.changes++;
    const isMove = before?.version === after?.version;
    if (!isMove) index(this.records, { id, before, after, vector: NO_FLOATS });

    const owners = ownersOf(after);
    const newCopies: OutboxMark[] = [];
    for (const shard of isMove ? owners.filter((owner) => !hasCopyOn(before, owner)) : owners) {
      if (shard === batch.shard) index(this.copies, rewrite);
      else newCopies.push(batch.enqueue(shard, { collection, id, after: [] }));
    }
    for (const shard of ownersOf(before)) {
      if (owners.includes(shard)) continue;
      if (shard === batch.shard) this.copies.set({ id, deleted: true });
      else batch.enqueue(shard, { collection, id, after: newCopies });
    }
    tally.copies += Number(hasCopyOn(after, batch.shard)) - Number(hasCopyOn(before, batch.shard));
    noteRecord(batch, this.spec, id, after && this.sizeOf(id, after));
  }

  /** Removes a record whose slot has left, or adds one whose slot has come. Its copies elsewhere stay as they are. */
  shift(rewrite: Rewrite): void {
    const { id, before, after } = rewrite;
    const [had, has] = [before, after].map((record) => hasCopyOn(record, this.batch.shard));
    this.store(rewrite);
    index(this.records, { id, before, after, vector: NO_FLOATS });
    if (had || has) index(this.copies, rewrite);
    this.tally.copies += Number(has) - Number(had);
  }
}

/** Changes the copies that other homes keep here. */
export class GuestWriter extends PartWriter {
  constructor(batch: Batch, spec: CollectionSpec) {
    super(batch, spec, spreadPart(spec.id, COPIES), batch.tally(spec.id).guests);
  }

  write(rewrite: Rewrite): void {
    this.store(rewrite);
    this.tally.copies += Number(rewrite.after !== undefined) - Number(rewrite.before !== undefined);
    index(this.batch.partition(this.part), rewrite);
  }
}

function ownersOf(record: Pick<StoredPoint, 'placements'> | undefined): number[] {
  return [...new Set(record?.placements.map((placement) => placement.shard))];
}
