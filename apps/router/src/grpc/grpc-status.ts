import { Metadata, type ServerErrorResponse } from '@grpc/grpc-js';
import { toStatusError } from '@nearcast/platform';
import { REQUEST_ID_HEADER } from '../calls/request-id';

/** Percent-encoded, this still fits the 8 KiB of trailers that stock clients accept. */
const MESSAGE_BYTES = 2_000;

/** A call that fails may have no headers, so its id goes into the trailers. */
export function toGrpcError(thrown: unknown, requestId: string): ServerErrorResponse {
  const { name, code, message, retryDelayMs } = toStatusError(thrown);
  const metadata = new Metadata();
  metadata.set(REQUEST_ID_HEADER, requestId);
  if (retryDelayMs !== undefined) metadata.set('grpc-retry-pushback-ms', String(Math.ceil(retryDelayMs)));
  // Going through bytes also replaces lone surrogates, on which grpc-js would throw.
  const details = Buffer.from(message).toString('utf8', 0, MESSAGE_BYTES);
  return { name, code, message: details, details, metadata };
}
