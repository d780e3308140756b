import type { DescMethod } from '@bufbuild/protobuf';
import { Call, type MethodTally } from '@nearcast/platform';
import type { HttpRoute } from '@nearcast/proto';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Admission } from '../admission/admission';
import { restIntake, restPassOf } from '../admission/rest-intake';
import type { CallGate, Visit } from '../calls/call-gate';
import type { Handler } from '../calls/handlers';
import { Pacer } from '../calls/pacer';
import type { Readiness } from '../operations/readiness';
import { methodName, restMethods } from '../schema';
import { sendError } from './http-errors';
import { readMessage } from './read-message';
import { fieldsOf } from './request-fields';
import { writeMessage } from './write-message';

interface Endpoint {
  method: DescMethod;
  route: HttpRoute;
  handler: Handler;
  tally: MethodTally;
}

/** Serves each RPC that has an `http` option at its route, through the controller that gRPC calls. */
export class RestRoutes {
  constructor(
    private readonly admission: Admission,
    private readonly gate: CallGate,
    private readonly readiness: Readiness,
  ) {}

  addTo(fastify: FastifyInstance, handlerOf: (method: DescMethod) => Handler): void {
    for (const { method, route } of restMethods) {
      const endpoint = {
        method,
        route,
        handler: handlerOf(method),
        tally: this.gate.tallyOf(methodName(method)),
      };
      fastify.route({
        method: route.method,
        url: route.path.replace(/\{(\w+)\}/g, ':$1'),
        config: { rpc: methodName(method) },
        preParsing: restIntake(this.admission, this.gate, methodName(method)),
        handler: async (request, reply) => this.serve(endpoint, request, reply),
        errorHandler: (error, _request, reply) => sendError(reply, error),
      });
    }
  }

  private async serve(
    { method, route, handler, tally }: Endpoint,
    request: FastifyRequest,
    reply: FastifyReply,
  ): Promise<Buffer> {
    const call = new Call(Infinity, request.id);
    const visit: Visit = { call, caller: request.caller };
    reply.raw.once('close', () => call.cancel());
    const body = request.body as Buffer | undefined;
    const pass = restPassOf(request);
    pass.start(body?.length ?? 0);
    try {
      return await this.gate.run(tally, visit, async () => {
        const fields = fieldsOf(request, method.input, route);
        visit.request = await new Pacer(call).run(readMessage(method.input, fields));
        const response = await handler(visit.request, call, request.caller);
        return pass.holdReply(await new Pacer(call).run(writeMessage(method.output, response)));
      });
    } finally {
      pass.finish();
      void reply.type('application/json; charset=utf-8');
      // A connection that stayed open after its last call would hold up the shutdown.
      if (this.readiness.closing) void reply.header('connection', 'close');
    }
  }
}
