import { birthOf, isTrailId } from '@nearcast/platform';
import { bytesOf } from '@nearcast/proto';
import {
  type CollectionSpec,
  type Edge,
  type PartTotals,
  StoredEdge,
  StoredPoint,
  type Tally,
} from '@nearcast/proto/internal';
import { encodeKey } from '@nearcast/store';
import type { EdgeTable } from '../state/edge-table';
import { earliest, isDue } from '../state/expiry';
import { type Part, SPREAD } from '../state/layout';
import type { PointTable } from '../state/point-table';
import { toIndexed } from '../state/source';
import { countEdge, countPoint, digestOf, sizeOf, toggleChecksum } from '../state/tally';
import type { Batch, PartitionChanges } from './batch';

/** A payload may be 1 MiB, so this bounds what is held before payloads are let go. */
const POINTS_A_READ = 256;

/** A point as it was before an entry, without its contents: a small request can name gigabytes of those. */
export interface Prior extends Omit<StoredPoint, 'payload' | 'sparse'> {
  digest: number;
  bytes: number;
}

/** A point before and after a log entry; `undefined` where it has no row. */
export interface Rewrite {
  id: string;
  before: Prior | undefined;
  after: StoredPoint | undefined;
  /** Absent when the vector stays as it is. */
  vector?: Float32Array | undefined;
}

/** The one way that a table of points changes: rows, expiries, totals and index together. It lasts for one entry. */
export abstract class PartWriter {
  readonly table: PointTable;
  protected readonly tally: Tally;
  private edgeTable: EdgeTable | undefined;

  protected constructor(
    readonly batch: Batch,
    readonly spec: CollectionSpec,
    readonly part: Part,
    readonly totals: PartTotals,
  ) {
    this.table = batch.layout.table(batch.transaction, part);
    this.tally = batch.tally(spec.id);
  }

  abstract write(rewrite: Rewrite): void;

  get edges(): EdgeTable {
    return (this.edgeTable ??= this.batch.layout.edges(this.batch.transaction, this.part));
  }

  /** Changes an edge's rows and the totals. At least one side is given. */
  storeEdge(before: Edge | undefined, after: Edge | undefined): void {
    const { edges } = this;
    const { transaction } = this.batch;
    if (before !== undefined) this.countEdge(before, -1);
    if (after === undefined) {
      transaction.delete(edges.sourceKey(before!));
      transaction.delete(edges.targetKey(before!));
      return;
    }
    this.countEdge(after, 1);
    transaction.put(edges.sourceKey(after), StoredEdge.encode(after));
    transaction.put(edges.targetKey(after), StoredEdge.encode({ ...after, properties: undefined }));
  }

  /** To be called after the entry's last write. */
  close(): void {
    if (this.totals.points === 0) this.totals.nextExpiryMs = 0;
  }

  /** An expired point keeps its rows until it is reclaimed, but for every other purpose it does not exist. */
  live(prior: Prior | undefined): Prior | undefined {
    return prior && isDue(prior.expiresAtMs, this.batch.head.timeMs) ? undefined : prior;
  }

  /** One for each id. `keep` sees each point whole, for a caller that needs some of their contents. */
  async priors(
    ids: readonly string[],
    keep?: (position: number, stored: StoredPoint) => void,
  ): Promise<(Prior | undefined)[]> {
    if (this.totals.points === 0) return ids.map(() => undefined);
    const priors: (Prior | undefined)[] = [];
    while (priors.length < ids.length) {
      const points = await this.table.stored(ids.slice(priors.length, priors.length + POINTS_A_READ));
      await this.batch.pace.forEach(points, (stored) => {
        if (stored !== undefined) keep?.(priors.length, stored);
        priors.push(stored && this.priorOf(ids[priors.length]!, stored));
      });
    }
    return priors;
  }

  priorOf(id: string, stored: StoredPoint): Prior {
    const { version, birth, vectorChecksum, placements, expiresAtMs } = stored;
    const digest = digestOf(id, StoredPoint.encode(stored));
    return {
      version,
      birth,
      vectorChecksum,
      placements,
      expiresAtMs,
      digest,
      bytes: this.sizeOf(id, stored),
    };
  }

  sizeOf(id: string, stored: StoredPoint): number {
    return sizeOf(id, stored, this.spec.settings.dimension);
  }

  protected store({ id, before, after, vector }: Rewrite): void {
    const { table, totals } = this;
    const { transaction } = this.batch;
    totals.changedAt = this.batch.logIndex;
    if (before !== undefined) {
      this.count(id, before, -1);
      if (before.expiresAtMs !== 0) transaction.delete(table.expiries.key(before.expiresAtMs, id));
    }
    if (after === undefined) {
      transaction.delete(table.points.key(id));
      if (this.spec.settings.dimension > 0) transaction.delete(table.vectors.key(id));
      return;
    }
    const row = StoredPoint.encode(after);
    const bytes = this.sizeOf(id, after);
    this.count(id, { digest: digestOf(id, row), bytes }, 1);
    transaction.put(table.points.key(id), row);
    if (vector !== undefined && vector.length > 0) transaction.put(table.vectors.key(id), bytesOf(vector));
    if (after.expiresAtMs === 0) return;
    transaction.put(table.expiries.key(after.expiresAtMs, id), encodeKey(bytes));
    totals.nextExpiryMs = earliest(totals.nextExpiryMs, after.expiresAtMs);
  }

  /** Whether the rewrite ends a point's life. Its edges here are then removed at the end of the entry. */
  protected notePassing({ id, before, after }: Rewrite): boolean {
    if (before === undefined || (after && birthOf(after) === birthOf(before)) || isTrailId(id)) return false;
    if (this.totals.edges) this.batch.passings.push({ part: this.part, id, birth: birthOf(before) });
    return true;
  }

  private countEdge(edge: Edge, sign: 1 | -1): void {
    const digest = countEdge(this.totals, edge, sign);
    if (this.part.tenant === SPREAD) toggleChecksum(this.tally, edge.from, digest);
  }

  private count(id: string, point: { digest: number; bytes: number }, sign: 1 | -1): void {
    countPoint(this.totals, id, point, sign);
    if (this.part.tenant === SPREAD) toggleChecksum(this.tally, id, point.digest);
  }
}

/** Passes a rewrite on to an index, unless it is of the trail. */
export function index(partition: PartitionChanges, { id, after, vector }: Rewrite): void {
  if (isTrailId(id)) return;
  if (after === undefined) partition.set({ id, deleted: true });
  else if (vector === undefined) partition.toRead.add(id);
  else partition.set(toIndexed(partition.part.part, { id, stored: after, vector }));
}
