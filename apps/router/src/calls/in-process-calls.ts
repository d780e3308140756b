import { randomUUID } from 'node:crypto';
import type { DescMethod } from '@bufbuild/protobuf';
import type { ClientOptions, Nearcast } from '@nearcast/client';
import { inProcessClient } from '@nearcast/client/in-process';
import { Call, type MethodTally, Status, type StatusError } from '@nearcast/platform';
import type { MethodDefinition } from '@nearcast/proto';
import { Inject, Injectable } from '@nestjs/common';
import type { Caller } from '../access/caller';
import { Admission } from '../admission/admission';
import type { Pass } from '../admission/pass';
import { codecsOf } from '../grpc/definition';
import { methodName, services } from '../schema';
import { CallGate, type Visit } from './call-gate';
import type { Handler } from './handlers';

interface Endpoint {
  method: string;
  codecs: MethodDefinition;
  handler: Handler;
  tally: MethodTally;
}

export interface InProcessOptions extends ClientOptions {
  /** Names all the client's calls in the logs. By default each has an id of its own. */
  requestId?: string | undefined;
  /** Runs when the client is closed. */
  close?: (() => Promise<void>) | undefined;
}

/** The transport of callers in this process. Their calls are guarded, admitted and measured like any others. */
@Injectable()
export class InProcessCalls {
  private readonly endpoints = new Map<string, Endpoint>();

  constructor(
    @Inject(Admission) private readonly admission: Admission,
    @Inject(CallGate) private readonly gate: CallGate,
  ) {}

  /** @param handlerOf Gives a controller's method behind its access rule and the rate limits. */
  serve(handlerOf: (method: DescMethod) => Handler): void {
    for (const rpc of services.flatMap(({ methods }) => methods)) {
      if (rpc.methodKind !== 'unary') continue;
      const method = methodName(rpc);
      const endpoint = { method, codecs: codecsOf(rpc), handler: handlerOf(rpc) };
      this.endpoints.set(method, { ...endpoint, tally: this.gate.tallyOf(method) });
    }
  }

  /** The SDK's interface, with the rights of `caller`. It is cheap, and holds nothing that needs closing. */
  clientOf(caller: Caller, { requestId, close, ...options }: InProcessOptions = {}): Nearcast {
    return inProcessClient(
      {
        start: (method, request, deadline) => {
          const call = new Call(deadline, requestId ?? randomUUID());
          const answer = this.admit(this.endpoints.get(method)!, request, { call, caller });
          return { answer, cancel: () => call.cancel() };
        },
        close: close ?? (() => Promise.resolve()),
      },
      options,
    );
  }

  private admit(endpoint: Endpoint, request: Buffer, visit: Visit): Promise<Buffer> {
    const { method } = endpoint;
    const { call, caller } = visit;
    let pass: Pass | undefined;
    const answer = new Promise<Buffer>((resolve, reject) => {
      const refuse = (error: StatusError): void => {
        reject(error.code === Status.RESOURCE_EXHAUSTED ? this.gate.refused(method, error, call.id!) : error);
      };
      const proceed = (): void => void this.run(endpoint, request, visit, pass!).then(resolve, reject);
      const hasDeadline = call.deadline !== Infinity;
      pass = this.admission.passFor({ method, hasDeadline, proceed, refuse }, caller, request.length);
      if (pass?.enter() === true) proceed();
    });
    // As on the other transports, the end of a call stops whatever still works for it.
    return call.race(answer).finally(() => {
      pass?.close();
      call.cancel();
    });
  }

  private run(
    { codecs, handler, tally }: Endpoint,
    request: Buffer,
    visit: Visit,
    pass: Pass,
  ): Promise<Buffer> {
    return this.gate.run(tally, visit, async () => {
      pass.start(request.length);
      try {
        visit.request = codecs.request.decode(request);
        return pass.holdReply(codecs.response.encode(await handler(visit.request, visit.call, visit.caller)));
      } finally {
        pass.finish();
      }
    });
  }
}
