import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { BrowserPolicy } from '../access/browser-policy';
import type { Caller } from '../access/caller';
import { isPublic } from '../access/guard';
import { NO_ROUTE } from '../access/rules';
import type { Entrance } from '../calls/entrance';
import { REQUEST_ID_HEADER } from '../calls/request-id';
import { sendError } from './http-errors';

declare module 'fastify' {
  interface FastifyRequest {
    caller: Caller;
  }
  interface FastifyContextConfig {
    /** The RPC that the route serves. Any other route has its rule under its verb and its path. */
    rpc?: string;
  }
}

/** Guards every route of a server, also those that are added later. It runs before a body is read. */
export function addHttpEntrance(fastify: FastifyInstance, entrance: Entrance, browsers: BrowserPolicy): void {
  fastify.decorateRequest('caller');
  fastify.addHook('onRequest', (request, reply, done) => {
    const { headers } = request;
    const method = methodOf(request);
    void reply.header(REQUEST_ID_HEADER, request.id);
    const cors = browsers.corsHeaders(headers);
    if (cors !== undefined) void reply.headers(cors);
    try {
      if (request.method === 'OPTIONS' && headers['access-control-request-method'] !== undefined)
        return void reply.headers(browsers.preflightHeaders(headers)).status(204).send();
      if (!isPublic(method)) browsers.check(headers);
    } catch (error) {
      sendError(reply, error);
      return;
    }
    const proceed = (caller: Caller): void => {
      request.caller = caller;
      done();
    };
    entrance.enter(method, headers.authorization, request.id, proceed, (error) => sendError(reply, error));
  });
}

function methodOf({ method, routeOptions: { url, config } }: FastifyRequest): string {
  if (url === undefined) return NO_ROUTE;
  return config.rpc ?? `${method === 'HEAD' ? 'GET' : method} ${url}`;
}
