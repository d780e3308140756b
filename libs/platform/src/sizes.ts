import { LIMITS } from './limits';
import { Status, StatusError } from './status';

/** The tags, lengths and numbers around one point or hit. */
const FRAMING_BYTES = 48;

/** About what a point or a hit takes on the wire. */
export function pointBytes(point: {
  id: string;
  vector: Float32Array;
  payload?: Uint8Array | undefined;
}): number {
  return FRAMING_BYTES + point.id.length + point.vector.length * 4 + (point.payload?.length ?? 0);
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
