import { LIMITS, Status, type StatusError } from '@nearcast/platform';
import { errorCodes, type FastifyRequest, type preParsingHookHandler } from 'fastify';
import { Attachment } from '../calls/attachment';
import type { CallGate } from '../calls/call-gate';
import { sendError } from '../rest/http-errors';
import type { Admission } from './admission';
import type { Pass } from './pass';

const passes = new Attachment<FastifyRequest, Pass>();

/** Of a call whose body has arrived. */
export function restPassOf(request: FastifyRequest): Pass {
  return passes.get(request)!;
}

/** Admits the calls of one route before their bodies are read. */
export function restIntake(admission: Admission, gate: CallGate, method: string): preParsingHookHandler {
  return (request, reply, _payload, done) => {
    // The client left while its credential was checked, so no event would give its room back.
    if (reply.raw.destroyed) return;
    const { headers } = request;
    // A body in chunks may be of any size, until it has been read.
    const bytes = headers['transfer-encoding'] ? LIMITS.requestBytes : Number(headers['content-length'] ?? 0);
    if (bytes > LIMITS.requestBytes) {
      done(new errorCodes.FST_ERR_CTP_BODY_TOO_LARGE());
      return;
    }
    const refuse = (error: StatusError): void => {
      if (reply.raw.headersSent) return void reply.raw.destroy();
      if (error.code === Status.RESOURCE_EXHAUSTED) gate.refused(method, error, request.id);
      else void reply.header('connection', 'close');
      sendError(reply, error);
    };
    const applicant = { method, hasDeadline: false, proceed: () => done(), refuse };
    const pass = admission.passFor(applicant, request.caller, bytes);
    if (pass === undefined) return;
    passes.set(request, pass);
    reply.raw.once('close', () => pass.close());
    if (pass.enter()) done();
  };
}
