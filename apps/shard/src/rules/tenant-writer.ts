import { NO_BYTES } from '@nearcast/proto';
import type { CollectionSpec, Quota, TenantRecord, WriteRefusal } from '@nearcast/proto/internal';
import { earliest, liveSize, type Size } from '../state/expiry';
import { LARGE_POINTS, RECORDS } from '../state/layout';
import { countTenant, emptyTotals } from '../state/tally';
import { hasRow, type TenantName } from '../state/tenants';
import type { Batch, PartitionChanges } from './batch';
import { noteTenant, noteTenantPoint } from './consign';
import { index, PartWriter, type Rewrite } from './part-writer';
import { refusal } from './refusals';

/**
 * Changes a whole tenant. It gets a part with its first point and gives it up with its last. A part's number is never
 * used again, so a tenant that is made anew cannot meet the rows that its namesake left for the sweep.
 */
export class TenantWriter extends PartWriter {
  /** Its own. */
  quota: Quota | undefined;
  private partition: PartitionChanges | undefined;

  private constructor(
    batch: Batch,
    spec: CollectionSpec,
    tenant: string,
    private readonly before: TenantRecord,
  ) {
    const part = before.part === 0 ? Math.max(batch.head.lastPart, RECORDS) + 1 : before.part;
    super(batch, spec, { collection: spec.id, part, tenant }, { ...before.totals });
    this.quota = before.quota;
  }

  static async open(batch: Batch, spec: CollectionSpec, tenant: string): Promise<TenantWriter> {
    return new TenantWriter(batch, spec, tenant, await batch.tenant({ collection: spec.id, tenant }));
  }

  write(rewrite: Rewrite): void {
    this.store(rewrite);
    this.notePassing(rewrite);
    index((this.partition ??= this.batch.partition(this.part)), rewrite);
    noteTenantPoint(this.batch, this.spec, this.part, rewrite.id);
  }

  /** Deletes every point without reading any. Returns how many had not expired. */
  async clear(): Promise<number> {
    const { points } = await liveSize(this.table, this.totals, this.batch.head.timeMs);
    this.totals.points = 0;
    this.totals.edges = undefined;
    return points;
  }

  /** Only what grows is checked, so a tenant above a lowered quota can still replace and shrink. */
  async refusalToGrow(growth: Size): Promise<WriteRefusal | undefined> {
    const quota = this.quota ?? this.spec.settings.tenantQuota;
    if (quota === undefined) return undefined;
    const exceeds = (limit: number, found: number, added: number): boolean =>
      limit > 0 && added > 0 && found + added > limit;
    const refusalAt = ({ points, bytes }: Size): WriteRefusal | undefined => {
      if (exceeds(quota.maxPoints, points, growth.points))
        return refusal('point_quota', { limit: quota.maxPoints, found: points, growth: growth.points });
      if (exceeds(quota.maxBytes, bytes, growth.bytes))
        return refusal('byte_quota', { limit: quota.maxBytes, found: bytes, growth: growth.bytes });
      return undefined;
    };
    const fits = (size: Size): boolean => refusalAt(size) === undefined;
    return refusalAt(await liveSize(this.table, this.totals, this.batch.head.timeMs, fits));
  }

  override close(): void {
    const { batch, before, part, quota, totals } = this;
    // A restore may bring edges before the first point.
    const keepsPart = totals.points > 0 || (before.totals.points === 0 && totals.edges !== undefined);
    const after: TenantRecord = keepsPart
      ? { part: part.part, totals, quota }
      : { part: 0, totals: emptyTotals(), quota };
    replaceTenant(batch, part, before, after);
    if (after.part !== before.part || quota !== before.quota)
      noteTenant(batch, this.spec, part.tenant, after);
  }
}

/** Changes a whole tenant's row, and all that follows from it. A part that it gives up is left to the sweep. */
export function replaceTenant(
  batch: Batch,
  name: TenantName,
  before: TenantRecord,
  after: TenantRecord,
): void {
  if (!hasRow(before) && !hasRow(after)) return;
  const { head, layout, transaction } = batch;
  const { collection, tenant } = name;
  const tally = batch.tally(collection);
  const isOtherPart = before.part !== after.part;

  if (isOtherPart && before.part !== 0) batch.dropPart({ collection, part: before.part });
  if (isOtherPart && after.part !== 0) {
    head.lastPart = Math.max(head.lastPart, after.part);
    transaction.put(layout.owner({ collection, part: after.part }), Buffer.from(tenant));
  }
  const [wasLarge, isLarge] = [before, after].map(({ totals }) => totals.points >= LARGE_POINTS);
  if (isOtherPart || wasLarge !== isLarge) {
    if (wasLarge) transaction.delete(layout.large(collection).key(before.part));
    if (isLarge) transaction.put(layout.large(collection).key(after.part), NO_BYTES);
  }
  if (hasRow(before)) countTenant(tally, tenant, before, -1);
  if (hasRow(after)) countTenant(tally, tenant, after, 1);
  batch.putTenant(name, after);

  const [fromMs, toMs] = [before.totals.nextExpiryMs, after.totals.nextExpiryMs];
  if (fromMs === toMs && (toMs === 0 || !isOtherPart)) return;
  const schedule = layout.schedule(collection);
  if (fromMs !== 0) transaction.delete(schedule.key(fromMs, before.part));
  if (toMs !== 0) transaction.put(schedule.key(toMs, after.part), Buffer.from(tenant));
  // By bytes, which take in trails: a tenant that has only its trail may still have a row in the schedule.
  tally.tenantExpiryMs = tally.tenantBytes === 0 ? 0 : earliest(tally.tenantExpiryMs, toMs);
}
