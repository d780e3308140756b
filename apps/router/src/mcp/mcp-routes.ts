import { once } from 'node:events';
import { NearcastError } from '@nearcast/client';
import type { Asked } from '@nearcast/mcp';
import { Call, Status, StatusError } from '@nearcast/platform';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Admission } from '../admission/admission';
import { restIntake, restPassOf } from '../admission/rest-intake';
import type { CallGate } from '../calls/call-gate';
import type { InProcessCalls } from '../calls/in-process-calls';
import type { Readiness } from '../operations/readiness';
import { sendError } from '../rest/http-errors';
import { quote, Refusal } from '../validation/refusal';

const PATH = '/mcp';
const METHOD = `POST ${PATH}`;
const METHOD_NOT_ALLOWED = 405;
/** The only ones that the transport reads. The credential stays with us. */
const PASSED_HEADERS = ['accept', 'content-type', 'mcp-protocol-version'];

export interface McpParts {
  admission: Admission;
  gate: CallGate;
  inProcess: InProcessCalls;
  readiness: Readiness;
}

/** Serves MCP's Streamable HTTP. Each call that a tool makes is guarded, admitted and measured as its caller's own. */
export function addMcp(fastify: FastifyInstance, parts: McpParts): void {
  const { admission, gate, readiness } = parts;
  const tally = gate.tallyOf(METHOD);
  fastify.post(PATH, {
    preParsing: restIntake(admission, gate, METHOD),
    errorHandler: (error, _request, reply) => sendError(reply, error),
    async handler(request, reply) {
      const visit = { call: new Call(Infinity, request.id), caller: request.caller };
      try {
        return await gate.run(tally, visit, () => answer(parts, request, reply));
      } finally {
        if (readiness.closing) void reply.header('connection', 'close');
      }
    },
  });
  // This tells a client that there is no stream of the server's messages to open, and no session to end.
  fastify.route({
    method: ['GET', 'DELETE'],
    url: PATH,
    handler: (_request, reply) => {
      const error = { code: -32000, message: 'This MCP server has no sessions, and takes only POST' };
      return reply
        .status(METHOD_NOT_ALLOWED)
        .header('allow', 'POST')
        .send({ jsonrpc: '2.0', error, id: null });
    },
  });
}

async function answer(
  { inProcess }: McpParts,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<Buffer> {
  const { caller, headers } = request;
  const body = (request.body as Buffer | undefined) ?? Buffer.alloc(0);
  const clientLeft = once(reply.raw, 'close').catch(() => undefined);
  // The pass is for reading the body. Kept longer, it could hold the place for which a tool's own call waits.
  const pass = restPassOf(request);
  pass.start(body.length);
  const mcp = await import('@nearcast/mcp').finally(() => pass.finish());
  try {
    const holder = { collections: [...(caller.collections ?? [])], tenant: caller.tenant ?? '' };
    const owner = mcp.ownerFor(holder, askedBy(request), '?tenant=NAME in the URL');
    const passed = PASSED_HEADERS.flatMap((name) => (headers[name] ? [[name, String(headers[name])]] : []));
    const message = new Request(`http://localhost${PATH}`, { method: 'POST', headers: passed, body });
    const db = inProcess.clientOf(caller, { requestId: request.id, retries: 0 });
    const response = await mcp.answerHttp(db, owner, message, clientLeft);
    void reply.status(response.status).headers(Object.fromEntries(response.headers));
    return Buffer.from(await response.arrayBuffer());
  } catch (error) {
    throw error instanceof NearcastError ? new StatusError(Status[error.code], error.message) : error;
  }
}

/** A misspelt name must not pass for an absent one, and send a user's memories elsewhere. */
function askedBy({ query }: FastifyRequest): Asked {
  for (const [name, value] of Object.entries(query as object)) {
    if (name !== 'tenant' && name !== 'collection')
      throw new Refusal(
        `the URL has the parameter ${quote(name)}, but ${PATH} takes only tenant and collection`,
      );
    if (typeof value !== 'string' || value === '')
      throw new Refusal(`the URL must give ${name} once, and not empty`);
  }
  return query as Asked;
}
