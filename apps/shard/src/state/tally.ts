import { edgeBytes, isTrailId, sparseBytes } from '@nearcast/platform';
import {
  type Edge,
  type PartTotals,
  StoredEdge,
  type StoredPoint,
  type Tally,
  TenantRecord,
} from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';
import { textOfName } from './edge-table';

const BUCKET_COUNT = 64;

export function emptyTotals(): PartTotals {
  return { points: 0, bytes: 0, checksum: 0, changedAt: 0, nextExpiryMs: 0 };
}

export function emptyTally(): Tally {
  return {
    records: emptyTotals(),
    guests: emptyTotals(),
    copies: 0,
    changes: 0,
    checksums: new Array<number>(BUCKET_COUNT).fill(0),
    tenants: 0,
    tenantRecords: 0,
    tenantBytes: 0,
    tenantExpiryMs: 0,
    textRevision: 0,
  };
}

export function copyOfTally(tally = emptyTally()): Tally {
  const { records, guests, checksums } = tally;
  return { ...tally, records: { ...records }, guests: { ...guests }, checksums: [...checksums] };
}

/** What a point counts for in its tenant's size. */
export function sizeOf(id: string, point: StoredPoint, dimension: number): number {
  return Buffer.byteLength(id) + 4 * dimension + (point.payload?.length ?? 0) + sparseBytes(point.sparse);
}

/** `row` is an encoded StoredPoint or TenantRecord, and `name` its id or its tenant. */
export function digestOf(name: string, row: Uint8Array): number {
  return scramble(crc32(row, crc32(name)));
}

/** Adds a point to the totals, or with a `sign` of -1 takes it out again. */
export function countPoint(
  totals: PartTotals,
  id: string,
  point: { digest: number; bytes: number },
  sign: 1 | -1,
): void {
  totals.points += sign;
  totals.bytes += sign * point.bytes;
  totals.checksum = (totals.checksum ^ point.digest) >>> 0;
  if (!isTrailId(id)) return;
  // Copies of the totals share the old object.
  const { entries = 0, bytes = 0 } = totals.trail ?? {};
  totals.trail =
    entries + sign === 0 ? undefined : { entries: entries + sign, bytes: bytes + sign * point.bytes };
}

/** Likewise for an edge. Returns its digest. */
export function countEdge(totals: PartTotals, edge: Edge, sign: 1 | -1): number {
  const digest = digestOf(textOfName(edge), StoredEdge.encode(edge));
  totals.edges = (totals.edges ?? 0) + sign || undefined;
  totals.bytes += sign * edgeBytes(edge);
  totals.checksum = (totals.checksum ^ digest) >>> 0;
  return digest;
}

/** The size that clients are told and quotas go by. */
export function sizeWithoutTrail({ points, bytes, trail }: PartTotals): { points: number; bytes: number } {
  return { points: points - (trail?.entries ?? 0), bytes: bytes - (trail?.bytes ?? 0) };
}

/** Likewise for a whole tenant. It is one item of one bucket, so it can be taken out without reading its points. */
export function countTenant(tally: Tally, name: string, record: TenantRecord, sign: 1 | -1): void {
  tally.tenants += sign;
  tally.tenantRecords += sign * sizeWithoutTrail(record.totals).points;
  tally.tenantBytes += sign * record.totals.bytes;
  toggleChecksum(tally, name, digestOf(name, TenantRecord.encode(record)));
}

/** Adds a digest to its bucket's checksum, or takes it out again. */
export function toggleChecksum(tally: Tally, name: string, digest: number): void {
  const bucket = crc32(name) % BUCKET_COUNT;
  tally.checksums[bucket] = (tally.checksums[bucket]! ^ digest) >>> 0;
}

/** CRC is linear, so without this two points that swapped versions would cancel out under XOR. */
export function scramble(word: number): number {
  const once = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}
