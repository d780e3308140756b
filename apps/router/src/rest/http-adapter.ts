import type { IncomingMessage } from 'node:http';
import { Server as HttpsServer } from 'node:https';
import { httpsOptions, LIMITS, type LiveCertificate } from '@nearcast/platform';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { REQUEST_ID_HEADER, requestIdFrom } from '../calls/request-id';
import { sendError } from './http-errors';

/** How long a client may take to send one request. */
const REQUEST_TIMEOUT_MS = 300_000;
/** As long as Node lets a URL be, so that a name that is too long gets our error and not a 404. */
const PATH_PARAMETER_CHARACTERS = 16_384;

/** Every body arrives as bytes, whatever its type: routes read it, and say what is wrong with it. */
export function createHttpAdapter(tls?: LiveCertificate): FastifyAdapter {
  const adapter = new FastifyAdapter({
    ...(tls && { https: httpsOptions(tls) }),
    bodyLimit: LIMITS.requestBytes,
    requestTimeout: REQUEST_TIMEOUT_MS,
    genReqId: ({ headers }: IncomingMessage) => requestIdFrom(headers[REQUEST_ID_HEADER]),
    return503OnClosing: false,
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: PATH_PARAMETER_CHARACTERS },
    frameworkErrors: (error: unknown, _request: unknown, reply: FastifyReply) =>
      sendError(reply.header(REQUEST_ID_HEADER, reply.request.id), error),
    skipMiddie: true,
  });
  const fastify = adapter.getInstance<FastifyInstance>();
  const { server } = fastify;
  if (server instanceof HttpsServer) tls?.onChange(({ options }) => server.setSecureContext(options));
  fastify.removeAllContentTypeParsers();
  fastify.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body));
  return adapter;
}
