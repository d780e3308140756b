import type { SparseVector } from '@nearcast/proto/internal';
import { LIMITS } from './limits';
import { Status, StatusError } from './status';

type Sparse = Pick<SparseVector, 'name' | 'values'>;

/** The tags, lengths and numbers around one point or hit. */
const FRAMING_BYTES = 48;

/** About what a point or a hit takes on the wire. */
export function pointBytes(point: {
  id: string;
  vector: Float32Array;
  payload?: Uint8Array | undefined;
  sparse?: readonly Sparse[] | undefined;
}): number {
  const { id, vector, payload, sparse } = point;
  return FRAMING_BYTES + id.length + vector.length * 4 + (payload?.length ?? 0) + sparseBytes(sparse);
}

/** The names, and an index and a value of 4 bytes each for every entry. */
export function sparseBytes(vectors: readonly Sparse[] = []): number {
  let bytes = 0;
  for (const { name, values } of vectors) bytes += Buffer.byteLength(name) + 8 * values.length;
  return bytes;
}

/** The least that `count` points of a reply will take, before their ids and payloads are known. */
export function expectedBytes(count: number, vectorLength: number): number {
  return count * (FRAMING_BYTES + vectorLength * 4);
}

export function checkReplyBytes(bytes: number): void {
  if (bytes <= LIMITS.replyBytes) return;
  throw new StatusError(
    Status.RESOURCE_EXHAUSTED,
    `the reply would be larger than the limit of ${inMiB(LIMITS.replyBytes)}; ` +
      'ask for fewer points at once, or leave out vectors or payloads',
  );
}

export function inMiB(bytes: number): string {
  return `${bytes / 2 ** 20} MiB`;
}

/** What an edge counts for in its tenant's size. */
export function edgeBytes(edge: {
  from: string;
  label: string;
  to: string;
  properties?: Uint8Array | undefined;
}): number {
  return Buffer.byteLength(edge.from + edge.label + edge.to) + (edge.properties?.length ?? 0);
}
