import type { Keyspace } from '@nearcast/platform';
import { floatsOf, NO_FLOATS } from '@nearcast/proto';
import { StoredPoint } from '@nearcast/proto/internal';
import { decodeKey, rangeAfter, type Reader, type ScanLimit } from '@nearcast/store';

export interface PointRow {
  id: string;
  stored: StoredPoint;
}

export interface FullPoint extends PointRow {
  vector: Float32Array;
}

/** A payload may be 1 MiB, so this many points is the most that a reader holds before it can stop. */
const POINTS_A_READ = 64;
export const TINY_POINTS = 16;
const TINY_BYTES = 1024 * 1024;

/**
 * The records, or the copies, of one tenant. A point's vector has a row of its own, so that checking a
 * version, patching a payload or moving a copy neither reads nor rewrites it.
 */
export class PointTable {
  readonly points: Keyspace;
  readonly vectors: Keyspace;

  constructor(
    readonly reader: Reader,
    private readonly keys: Keyspace,
  ) {
    this.points = keys.within('p');
    this.vectors = keys.within('v');
  }

  /** The size of each point that expires, by time and id. */
  get expiries(): Keyspace {
    return this.keys.within('x');
  }

  async stored(ids: readonly string[]): Promise<(StoredPoint | undefined)[]> {
    const values = await this.reader.getMany(ids.map((id) => this.points.key(id)));
    return values.map((value) => value && StoredPoint.decode(value));
  }

  /** One result for each id, in pieces. A point's two rows are read at one instant. */
  async *read(ids: readonly string[], withVector = true): AsyncIterable<(FullPoint | undefined)[]> {
    for (let start = 0; start < ids.length; start += POINTS_A_READ) {
      const piece = ids.slice(start, start + POINTS_A_READ);
      const keys = piece.map((id) => this.points.key(id));
      if (withVector) keys.push(...piece.map((id) => this.vectors.key(id)));
      const values = await this.reader.getMany(keys);
      yield piece.map((id, i) => {
        const [point, vector] = [values[i], values[piece.length + i]];
        const stored = point && StoredPoint.decode(point);
        // A point of dimension 0 has no second row, and the checksum of no bytes.
        if (stored === undefined || (withVector && !vector && stored.vectorChecksum !== 0)) return undefined;
        return { id, stored, vector: vector ? floatsOf(vector) : NO_FLOATS };
      });
    }
  }

  /** Those of the ids that exist, in pieces. */
  async *existing(ids: readonly string[], withVector = true): AsyncIterable<FullPoint[]> {
    for await (const piece of this.read(ids, withVector)) yield piece.filter((point) => point !== undefined);
  }

  /** The points after an id, or the first for ''. Only an empty page means the end. */
  async page(after: string, limit: ScanLimit): Promise<PointRow[]> {
    const all = this.points.range();
    const rows = await this.reader.scan(after === '' ? all : rangeAfter(all, this.points.key(after)), limit);
    return rows.map(({ key, value }) => ({
      id: decodeKey(key.subarray(this.points.prefix.length))[0] as string,
      stored: StoredPoint.decode(value),
    }));
  }

  /** Every point, from one scan of both kinds of row; undefined unless the table is tiny. */
  async allIfTiny(): Promise<FullPoint[] | undefined> {
    const { points, vectors } = this;
    const limit = { rows: 2 * TINY_POINTS + 1, bytes: TINY_BYTES };
    const rows = await this.reader.scan({ gte: points.prefix, lt: vectors.range().lt }, limit);
    // The store counts a little more for each row than is seen here.
    const bytes = rows.reduce((sum, { key, value }) => sum + key.length + value.length, 0);
    if (rows.length === limit.rows || 2 * bytes > limit.bytes) return undefined;
    const found = new Map<string, FullPoint>();
    for (const { key, value } of rows) {
      const id = decodeKey(key).at(-1) as string;
      const point = found.get(id);
      if (point === undefined) found.set(id, { id, stored: StoredPoint.decode(value), vector: NO_FLOATS });
      else point.vector = floatsOf(value);
    }
    return [...found.values()];
  }

  /** Each page is read while the one before is in use. */
  async *pages(limit: ScanLimit): AsyncIterable<PointRow[]> {
    for (let page = await this.page('', limit); page.length > 0;) {
      const next = this.page(page.at(-1)!.id, limit);
      // The caller may stop before it gets there.
      next.catch(() => undefined);
      yield page;
      page = await next;
    }
  }
}

export function hasCopyOn(record: Pick<StoredPoint, 'placements'> | undefined, shard: number): boolean {
  return record?.placements.some((placement) => placement.shard === shard) ?? false;
}
