import { inMiB, LIMITS, messageOf, Status, StatusError, toStatusError } from '@nearcast/platform';
import { HttpException } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { quote, Refusal } from '../validation/refusal';

export const HTTP_STATUS: Record<Status, number> = {
  [Status.OK]: 200,
  [Status.CANCELLED]: 499,
  [Status.UNKNOWN]: 500,
  [Status.INVALID_ARGUMENT]: 400,
  [Status.DEADLINE_EXCEEDED]: 504,
  [Status.NOT_FOUND]: 404,
  [Status.ALREADY_EXISTS]: 409,
  [Status.PERMISSION_DENIED]: 403,
  [Status.RESOURCE_EXHAUSTED]: 429,
  [Status.FAILED_PRECONDITION]: 400,
  [Status.ABORTED]: 409,
  [Status.OUT_OF_RANGE]: 400,
  [Status.UNIMPLEMENTED]: 501,
  [Status.INTERNAL]: 500,
  [Status.UNAVAILABLE]: 503,
  [Status.DATA_LOSS]: 500,
  [Status.UNAUTHENTICATED]: 401,
};

const TOO_LARGE = 413;

/** Takes our own errors, and those with which Fastify and NestJS refuse a request before it reaches a handler. */
export function sendError(reply: FastifyReply, thrown: unknown): void {
  const refusedWith =
    thrown instanceof HttpException ? thrown.getStatus() : (thrown as { statusCode?: number }).statusCode;
  const { code, message, retryDelayMs } = translate(thrown, refusedWith, reply);
  if (retryDelayMs !== undefined) void reply.header('retry-after', Math.ceil(retryDelayMs / 1000));
  if (code === Status.UNAUTHENTICATED) void reply.header('www-authenticate', 'Bearer');
  void reply
    .status(refusedWith === TOO_LARGE ? TOO_LARGE : HTTP_STATUS[code])
    .type('application/json')
    .send({ error: { code: Status[code], message, retry_delay_ms: retryDelayMs } });
}

function translate(thrown: unknown, refusedWith: number | undefined, { request }: FastifyReply): StatusError {
  if (refusedWith === undefined || refusedWith >= 500) return toStatusError(thrown);
  if (refusedWith === TOO_LARGE) {
    const message = `the request is larger than the limit of ${inMiB(LIMITS.requestBytes)}; send smaller batches`;
    return new StatusError(Status.RESOURCE_EXHAUSTED, message);
  }
  if (refusedWith === HTTP_STATUS[Status.NOT_FOUND]) {
    // A query string may hold a credential.
    const path = request.url.split('?')[0]!;
    const message = `there is no route for ${request.method} ${quote(path)}; /openapi.json lists them all`;
    return new StatusError(Status.NOT_FOUND, message);
  }
  return new Refusal(messageOf(thrown));
}
