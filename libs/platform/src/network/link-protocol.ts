/** What both ends of a link agree on. link.proto describes the messages. */
import { type Codec, NO_BYTES } from '@nearcast/proto';
import { type CallFailure, type Frame, LinkService } from '@nearcast/proto/internal';
import { REASONS, Status, StatusError, statusOf } from '../status';
import { methodPath } from './network';

const MIB = 1024 * 1024;

export const LINK_VERSION = 1;
export const EXCHANGE_PATH = `/${methodPath(LinkService, 'exchange')}`;

/**
 * A larger body is cut into pieces. So no single copy holds the event loop, and a long transfer is a run of
 * messages, each of which shows that its sender is alive.
 */
export const BATCH_BYTES = MIB / 2;

/** HTTP/2's default window of 64 KiB would let only that much through in each turn of a busy event loop. */
export const WINDOW_BYTES = 8 * MIB;

export const RETRY_DELAY_MS = 100;

export interface LinkLimits {
  /** Of one request or response. */
  messageBytes: number;
  /** Of what waits to be sent on one stream, and again of the requests being served for one. */
  backlogBytes: number;
  callsInFlight: number;
  /** A caller gives up on a peer that has said nothing for this long. */
  silenceMs: number;
  /** An unused link is closed after this long, and so is a connection whose caller has gone silent. */
  idleMs: number;
  /** A new connection has this long to show the cluster's credential. */
  handshakeMs: number;
}

export const DEFAULT_LINK_LIMITS: LinkLimits = {
  messageBytes: 160 * MIB,
  backlogBytes: 512 * MIB,
  callsInFlight: 65_536,
  silenceMs: 2000,
  idleMs: 60_000,
  handshakeMs: 10_000,
};

/**
 * Silence is counted in ticks of a timer, never read from a clock. However long our own event loop stalls,
 * that is one tick, and the sockets are read before the next.
 */
export const SILENT_TICKS = 8;

export function tickMs(limits: LinkLimits): number {
  return limits.silenceMs / SILENT_TICKS;
}

export function idleTicks(limits: LinkLimits): number {
  return limits.idleMs / tickMs(limits);
}

export interface Batch {
  version: number;
  frames: Frame[];
}

/** Every frame is made here, so that all have one shape for the compiler. */
export function newFrame(
  callId: number,
  body: Uint8Array = NO_BYTES,
  method = '',
  requestId?: string,
): Frame {
  return {
    callId,
    method,
    timeoutMs: 0,
    body,
    remainingBytes: 0,
    cancel: false,
    failure: undefined,
    requestId,
  };
}

export function encodeBody(codec: Codec<unknown>, message: unknown, limits: LinkLimits): Buffer {
  const body = codec.encode(message);
  if (body.length <= limits.messageBytes) return body;
  throw new StatusError(
    Status.RESOURCE_EXHAUSTED,
    `a message of ${body.length} bytes is over the limit of ${limits.messageBytes} bytes between nodes`,
  );
}

export function overloaded(problem: string): StatusError {
  return new StatusError(Status.RESOURCE_EXHAUSTED, problem, { retryDelayMs: RETRY_DELAY_MS });
}

export function toFailure({ code, message, reason, leaderId, retryDelayMs }: StatusError): CallFailure {
  return {
    code,
    // A message that quotes its input can be of any length, and can be cut within a surrogate pair.
    message: Buffer.from(message.slice(0, 8192)).toString(),
    reason: reason ?? '',
    leaderId,
    retryDelayMs: retryDelayMs === undefined ? undefined : Math.ceil(retryDelayMs),
  };
}

export function fromFailure({ code, message, reason, leaderId, retryDelayMs }: CallFailure): StatusError {
  const known = REASONS.find((candidate) => candidate === reason);
  return new StatusError(statusOf(code), message, { reason: known, leaderId, retryDelayMs });
}
