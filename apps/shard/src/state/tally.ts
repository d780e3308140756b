import { StoredPoint, type Tally } from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';

const BUCKET_COUNT = 64;

export function emptyTally(): Tally {
  return { records: 0, copies: 0, changes: 0, checksums: new Array<number>(BUCKET_COUNT).fill(0) };
}

export function copyOfTally(tally = emptyTally()): Tally {
  return { ...tally, checksums: [...tally.checksums] };
}

export function digestOf(tenant: string, id: string, point: StoredPoint): number {
  return scramble(crc32(StoredPoint.encode(point), crc32(`${tenant.length}:${tenant}${id}`)));
}

/** Adds a point's digest to its bucket's checksum, or takes it out again. */
export function toggleChecksum(tally: Tally, id: string, digest: number): void {
  const bucket = crc32(id) % BUCKET_COUNT;
  tally.checksums[bucket] = (tally.checksums[bucket]! ^ digest) >>> 0;
}

/** CRC is linear, so without this two points that swapped versions would cancel out under XOR. */
export function scramble(word: number): number {
  const once = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}
