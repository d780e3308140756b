import type { DescMethod } from '@bufbuild/protobuf';
import { Call } from '@nearcast/platform';
import type { HttpRoute, JsonObject } from '@nearcast/proto';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { CallGate } from '../calls/call-gate';
import type { Handler } from '../calls/handlers';
import { Pacer } from '../calls/pacer';
import type { Readiness } from '../operations/readiness';
import { hasBody, methodName, restMethods } from '../schema';
import { quote, Refusal } from '../validation/refusal';
import { sendError } from './http-errors';
import { parseJsonObject } from './json-text';
import { readMessage } from './read-message';
import { writeMessage } from './write-message';

const JSON_TYPE = /^application\/json\s*(;|$)/i;

/** Serves each RPC that has an `http` option at its route, through the controller that gRPC calls. */
export class RestRoutes {
  constructor(
    private readonly gate: CallGate,
    private readonly readiness: Readiness,
  ) {}

  addTo(fastify: FastifyInstance, handlerOf: (method: DescMethod) => Handler): void {
    for (const { method, route } of restMethods) {
      const handler = handlerOf(method);
      fastify.route({
        method: route.method,
        url: route.path.replace(/\{(\w+)\}/g, ':$1'),
        handler: async (request, reply) => this.serve(method, route, handler, request, reply),
        errorHandler: (error, _request, reply) => sendError(reply, error),
      });
    }
  }

  private async serve(
    method: DescMethod,
    route: HttpRoute,
    handler: Handler,
    request: FastifyRequest,
    reply: FastifyReply,
  ): Promise<Buffer> {
    const call = new Call();
    reply.raw.once('close', () => call.cancel());
    const body = request.body as Buffer | undefined;
    try {
      return await this.gate.run(methodName(method), body?.length ?? 0, async () => {
        const message = await new Pacer(call).run(readMessage(method.input, fieldsOf(request, body, route)));
        const response = await handler(message, call);
        return new Pacer(call).run(writeMessage(method.output, response));
      });
    } finally {
      void reply.type('application/json; charset=utf-8');
      // A connection that stayed open after its last call would hold up the shutdown.
      if (this.readiness.closing) void reply.header('connection', 'close');
    }
  }
}

/** Gathers the request's fields from its body, its path and its query string. */
function fieldsOf(request: FastifyRequest, body: Buffer | undefined, route: HttpRoute): JsonObject {
  const fields =
    body === undefined || body.length === 0 ? {} : parseBody(body, request.headers['content-type']);
  const query = Object.entries(request.query as JsonObject);
  if (hasBody(route) && query.length > 0) {
    throw new Refusal(
      `the URL has the parameter ${quote(query[0]![0])}, but this route takes its fields as JSON`,
    );
  }
  for (const [name, value] of [...Object.entries(request.params as JsonObject), ...query]) {
    if (
      Object.hasOwn(fields, name) &&
      fields[name] !== value &&
      fields[name] !== null &&
      fields[name] !== ''
    ) {
      throw new Refusal(`${quote(name)} is given twice, with different values`);
    }
    Object.defineProperty(fields, name, { value, enumerable: true, configurable: true });
  }
  return fields;
}

/** A web page on another site can send a form or plain text without the browser asking us first, but not JSON. */
function parseBody(body: Buffer, contentType: string | undefined): JsonObject {
  if (JSON_TYPE.test(contentType ?? '')) return parseJsonObject(body);
  const sent = contentType === undefined ? 'has no content type' : `was sent as ${quote(contentType)}`;
  throw new Refusal(
    `the body ${sent}, but must be JSON: add the header, as in -H 'content-type: application/json'`,
  );
}
