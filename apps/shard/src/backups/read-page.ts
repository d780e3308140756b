/** Turns a shard's rows into what a backup holds. Every kind of row that a tenant or a point has is read here. */
import { type Call, countWithoutTrail, edgeBytes } from '@nearcast/platform';
import { floatsOf, NO_BYTES, NO_FLOATS } from '@nearcast/proto';
import {
  BackupPage,
  type BackupPoint,
  type BackupTenant,
  type CollectionSpec,
  type CutCursor,
  type EdgeName,
  type ReadCutRequest,
  type ReadCutResponse,
  type TenantRecord,
} from '@nearcast/proto/internal';
import { CorruptionError } from '@nearcast/store';
import { giveWay } from '@nearcast/turns';
import { BEFORE_EDGES, type EdgeTable } from '../state/edge-table';
import { isDue } from '../state/expiry';
import { RECORDS, SPREAD } from '../state/layout';
import { type FullPoint, type PointRow, type PointTable, TINY_POINTS } from '../state/point-table';
import { emptyTotals, sizeOf } from '../state/tally';
import { decodeTenant, tenantsAfter } from '../state/tenants';
import { type CutImage, owns } from './cut-image';

const PAGE_BYTES = 1024 * 1024;
/** What is read between two turns of the event loop. */
const SLICE = { rows: 256, bytes: 256 * 1024 };
/** Counted for every point and tenant, so that a page of tiny ones also ends soon. */
const ROW_BYTES = 128;
const START: CutCursor = { tenant: SPREAD, afterId: '', isTenantDone: false };

export async function readPage(
  image: CutImage,
  request: ReadCutRequest,
  call: Call,
): Promise<ReadCutResponse> {
  const spec = image.specs.get(request.collection);
  if (spec === undefined) return { page: NO_BYTES, points: 0, tenants: 0 };
  const reader = new PageReader(image, spec, request.cutTimeMs, call);
  const next = await reader.read(request.cursor ?? START);
  const { tenants } = reader;
  return {
    page: tenants.length === 0 ? NO_BYTES : BackupPage.encode({ collection: spec.id, tenants }),
    points: tenants.reduce((sum, { points }) => sum + countWithoutTrail(points), 0),
    tenants: tenants.filter(({ name, more }) => name !== SPREAD && !more).length,
    next,
  };
}

class PageReader {
  readonly tenants: BackupTenant[] = [];
  /** Rows that are passed over count too. */
  private readBytes = 0;

  constructor(
    private readonly image: CutImage,
    private readonly spec: CollectionSpec,
    private readonly cutTimeMs: number,
    private readonly call: Call,
  ) {}

  /** Returns where the next page begins, unless this is the last. */
  async read(cursor: CutCursor): Promise<CutCursor | undefined> {
    const { snapshot, layout } = this.image;
    const collection = this.spec.id;
    if (!cursor.isTenantDone) {
      const { tenant } = cursor;
      const record =
        tenant === SPREAD
          ? { part: RECORDS, totals: this.image.tallies.get(collection)?.records ?? emptyTotals() }
          : decodeTenant(await snapshot.get(layout.tenants(collection).key(tenant)));
      const rest = await this.addTenant(record, cursor);
      if (rest !== undefined) return rest;
    }
    const later = tenantsAfter(snapshot, layout, { collection, tenant: cursor.tenant });
    for await (const { tenant, record } of later) {
      this.readBytes += ROW_BYTES + tenant.length;
      const rest = owns(this.image, this.spec, tenant)
        ? await this.addTenant(record, { ...START, tenant })
        : undefined;
      if (rest !== undefined) return rest;
      if (this.readBytes >= PAGE_BYTES) return { tenant, afterId: '', isTenantDone: true };
    }
    return undefined;
  }

  /** Returns where the tenant goes on, if the page is full before its end. */
  private async addTenant(
    { part, totals, quota }: TenantRecord,
    from: CutCursor,
  ): Promise<CutCursor | undefined> {
    const { tenant: name } = from;
    const isSpread = name === SPREAD;
    const scope = { collection: this.spec.id, part };
    const { layout, snapshot } = this.image;
    const piece: BackupTenant = { name, quota, points: [], edges: [], more: false };
    let rest: CutCursor | undefined;
    if (part !== 0 && from.afterEdge === undefined) {
      const table = layout.table(snapshot, scope);
      const isTiny = !isSpread && from.afterId === '' && totals.points <= TINY_POINTS;
      const all = isTiny ? await table.allIfTiny() : undefined;
      const afterId = all === undefined ? await this.addSlices(piece, table, from.afterId) : undefined;
      if (all !== undefined) piece.points = this.wanted(name, all).map((point) => this.toBackup(point));
      if (afterId !== undefined) rest = { ...from, afterId };
    }
    if (rest === undefined && totals.edges !== undefined) {
      const afterEdge = await this.addEdges(
        piece,
        layout.edges(snapshot, scope),
        from.afterEdge ?? BEFORE_EDGES,
      );
      if (afterEdge !== undefined) rest = { ...from, afterEdge };
    }
    piece.more = !isSpread && rest !== undefined;
    // A tenant whose points have all expired no longer exists, unless it has a quota.
    const isBegun = from.afterId !== '' || from.afterEdge !== undefined;
    const exists = !isSpread && (quota !== undefined || piece.more || isBegun);
    if (piece.points.length > 0 || exists || (isSpread && piece.edges.length > 0)) this.tenants.push(piece);
    return rest;
  }

  /** Returns the last edge that was read, if the page is full before the table's end. */
  private async addEdges(
    piece: BackupTenant,
    table: EdgeTable,
    after: EdgeName,
  ): Promise<EdgeName | undefined> {
    for await (const slice of table.pages(after, SLICE)) {
      for (const edge of slice) {
        this.readBytes += ROW_BYTES + edgeBytes(edge);
        if (piece.name !== SPREAD || owns(this.image, this.spec, edge.from)) piece.edges.push(edge);
      }
      if (this.readBytes >= PAGE_BYTES) return slice.at(-1);
      await giveWay();
      this.call.throwIfDone();
    }
    return undefined;
  }

  /** Returns the last id that was read, if the page is full before the table's end. */
  private async addSlices(piece: BackupTenant, table: PointTable, from: string): Promise<string | undefined> {
    const { dimension } = this.spec.settings;
    const limit = { ...SLICE, rows: Math.min(SLICE.rows, Math.ceil(SLICE.bytes / (4 * dimension))) };
    for (let after = from; ;) {
      await giveWay();
      this.call.throwIfDone();
      const slice = await table.page(after, limit);
      if (slice.length === 0) return undefined;
      const rows = this.wanted(piece.name, slice);
      const keys = dimension === 0 ? [] : rows.map(({ id }) => table.vectors.key(id));
      const vectors = await table.reader.getMany(keys);
      for (const [nth, row] of rows.entries()) {
        const vector = vectors[nth];
        piece.points.push(this.toBackup({ ...row, vector: vector ? floatsOf(vector) : NO_FLOATS }));
      }
      after = slice.at(-1)!.id;
      if (this.readBytes >= PAGE_BYTES) return after;
    }
  }

  private wanted<Row extends PointRow>(tenant: string, rows: Row[]): Row[] {
    const { image, spec } = this;
    for (const { id, stored } of rows)
      this.readBytes += ROW_BYTES + sizeOf(id, stored, spec.settings.dimension);
    return rows.filter(
      ({ id, stored }) =>
        !isDue(stored.expiresAtMs, image.timeMs) && (tenant !== SPREAD || owns(image, spec, id)),
    );
  }

  private toBackup({ id, stored, vector }: FullPoint): BackupPoint {
    if (vector.length !== this.spec.settings.dimension)
      throw new CorruptionError(`a point of collection "${this.spec.name}" has lost its vector`);
    const { version, birth, payload, sparse } = stored;
    const expiresAtMs =
      stored.expiresAtMs === 0 ? 0 : this.cutTimeMs + stored.expiresAtMs - this.image.timeMs;
    return { id, version, birth, payload, vector, sparse, expiresAtMs };
  }
}
