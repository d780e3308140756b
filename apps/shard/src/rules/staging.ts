/**
 * Fills a tenant under a part that no read can see, over any number of log entries. Between entries the caller keeps
 * the part's TenantRecord in a row of its own, and in the end hands it to `adoptStaged` or `dropStaged`, once.
 */
import { isTrailId } from '@nearcast/platform';
import type { CollectionSpec, Quota, TenantRecord } from '@nearcast/proto/internal';
import { decodeKey } from '@nearcast/store';
import { RECORDS } from '../state/layout';
import { emptyTotals } from '../state/tally';
import type { Batch } from './batch';
import { PartWriter, type Rewrite } from './part-writer';
import { replaceTenant } from './tenant-writer';

/** Any name but the spread tenant's, whose points count in the collection's checksums one by one. */
const NAMELESS = 'staged';

/** Changes a staged part. Nothing is indexed, journaled or tallied: an index is built from the rows once adopted. */
export class StagedWriter extends PartWriter {
  quota: Quota | undefined;

  /** @param staged The `record` of the entry before; undefined takes a fresh part. */
  constructor(batch: Batch, spec: CollectionSpec, staged: TenantRecord | undefined) {
    const part = staged?.part ?? (batch.head.lastPart = Math.max(batch.head.lastPart, RECORDS) + 1);
    super(
      batch,
      spec,
      { collection: spec.id, part, tenant: NAMELESS },
      { ...(staged?.totals ?? emptyTotals()) },
    );
    this.quota = staged?.quota;
  }

  write(rewrite: Rewrite): void {
    this.store(rewrite);
  }

  /** What to keep, after `close`. */
  get record(): TenantRecord {
    return { part: this.part.part, totals: this.totals, quota: this.quota };
  }
}

/** Gives a whole tenant the staged points and quota in place of all that it had. */
export async function adoptStaged(
  batch: Batch,
  spec: CollectionSpec,
  tenant: string,
  staged: TenantRecord,
): Promise<void> {
  const name = { collection: spec.id, tenant };
  const isEmpty = staged.totals.points === 0;
  if (isEmpty) dropStaged(batch, spec.id, staged);
  const after = isEmpty ? { ...staged, part: 0, totals: emptyTotals() } : staged;
  replaceTenant(batch, name, await batch.tenant(name), after);
  if (isEmpty) return;
  // Told of one point, each replica's engine builds the whole index in the background, not at the first search.
  const part = { ...name, part: staged.part };
  if (staged.totals.edges) batch.markLoose(part);
  const [first] = await batch.transaction.scan(batch.layout.table(batch.transaction, part).points.range(), {
    rows: 1,
  });
  const id = decodeKey(first!.key).at(-1) as string;
  if (!isTrailId(id)) batch.partition(part).toRead.add(id);
}

/** Leaves the staged rows to the sweep. Dropping their collection does so too. */
export function dropStaged(batch: Batch, collection: number, { part }: TenantRecord): void {
  batch.dropPart({ collection, part });
}
