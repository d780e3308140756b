import type { EventEmitter } from 'node:events';
import { promisify } from 'node:util';
import type { DescMethod } from '@bufbuild/protobuf';
import {
  type Deadline,
  type handleBidiStreamingCall,
  type handleUnaryCall,
  type Metadata,
  Server,
  type ServerCredentials,
} from '@grpc/grpc-js';
import { Call, grpcCredentials, LIMITS, type LiveCertificate } from '@nearcast/platform';
import type { Codec } from '@nearcast/proto';
import { GrpcMethodStreamingType, ServerGrpc } from '@nestjs/microservices';
import type { Caller } from '../access/caller';
import type { Guard } from '../access/guard';
import type { Admission } from '../admission/admission';
import { grpcIntake, passOf, streamPassOf } from '../admission/grpc-intake';
import type { CallGate } from '../calls/call-gate';
import type { Entrance } from '../calls/entrance';
import type { Handler, ItemHandler } from '../calls/handlers';
import { PRICES } from '../muopdb/prices';
import type { Readiness } from '../operations/readiness';
import { GRPC_PACKAGES, methodName, services } from '../schema';
import { codecsOf, packageDefinition, type Received } from './definition';
import { callerOf, grpcEntrance, requestIdOf } from './grpc-entrance';
import { toGrpcError } from './grpc-status';
import { type ItemResponse, ItemStream } from './item-stream';
import { pipelineStreamWrites } from './pipelined-writes';
import { StandardServices } from './standard-services';

const MAX_CALLS_PER_CONNECTION = 4096;
/** How soon an idle stream ends after its credential has. A busy one runs no further item. */
const CREDENTIAL_CHECK_MS = 250;

export interface GrpcParts {
  admission: Admission;
  entrance: Entrance;
  gate: CallGate;
  guard: Guard;
  readiness: Readiness;
  tls: LiveCertificate | undefined;
}

/**
 * NestJS's gRPC transport with our own ends: a controller is called as `(request, call, caller)`, as REST calls it too,
 * and no Observable is made for a call.
 */
export class PublicGrpcServer extends ServerGrpc {
  /** The port that it listens on, once it does. */
  port = 0;

  private readonly server: Server;
  private readonly credentials: ServerCredentials;
  private readonly admission: Admission;
  private readonly gate: CallGate;
  private readonly guard: Guard;
  private readonly standardServices: StandardServices;
  private readonly streams = new Map<ItemStream, Caller>();
  private readonly credentialCheck = setInterval(() => this.endLapsedStreams(), CREDENTIAL_CHECK_MS).unref();
  private closed: Promise<void> | undefined;

  constructor(address: string, { admission, entrance, gate, guard, readiness, tls }: GrpcParts) {
    super({ url: address, package: GRPC_PACKAGES, packageDefinition: packageDefinition() });
    this.credentials = grpcCredentials(tls);
    this.admission = admission;
    this.gate = gate;
    this.guard = guard;
    this.server = new Server({
      'grpc.max_receive_message_length': LIMITS.requestBytes,
      'grpc.max_send_message_length': -1,
      'grpc.max_concurrent_streams': MAX_CALLS_PER_CONNECTION,
      'grpc.enable_channelz': 0,
      interceptors: [grpcIntake(admission, gate), grpcEntrance(entrance), pipelineStreamWrites],
    });
    this.standardServices = new StandardServices(readiness);
    this.standardServices.addTo(this.server);
  }

  /** The controller method of a unary RPC, behind its access rule and the rate limits. */
  handlerOf(method: DescMethod): Handler {
    const pattern = this.createPattern(method.parent.name, method.name, GrpcMethodStreamingType.NO_STREAMING);
    const handler = this.messageHandlers.get(pattern);
    if (handler === undefined) throw new Error(`no controller serves ${methodName(method)}`);
    return this.guard.protect(
      methodName(method),
      this.admission.limited(handler, PRICES.get(methodName(method))),
    );
  }

  override async createClient(): Promise<Server> {
    this.port = await promisify(this.server.bindAsync.bind(this.server))(this.url, this.credentials);
    return this.server;
  }

  override createServiceMethod(
    handler: Handler,
    { path }: { path: string },
  ): handleUnaryCall<Received, Buffer> | handleBidiStreamingCall<Received, Buffer> {
    const method = services
      .flatMap((service) => service.methods)
      .find(({ parent, name }) => path === `/${parent.typeName}/${name}`)!;
    return method.methodKind === 'unary' ? this.unary(method) : this.stream(method, handler);
  }

  /** Resolves once the calls in flight have ended. */
  override close(): Promise<void> {
    return (this.closed ??= new Promise((resolve) => {
      this.standardServices.close();
      clearInterval(this.credentialCheck);
      for (const stream of this.streams.keys()) stream.drain();
      this.server.tryShutdown(() => resolve());
    }));
  }

  /** Cuts the calls that `close` still waits for. */
  abort(): void {
    this.server.forceShutdown();
  }

  private endLapsedStreams(): void {
    for (const [stream, caller] of this.streams) {
      const lapse = caller.lapse();
      if (lapse === undefined) continue;
      this.streams.delete(stream);
      stream.drain(lapse.code, lapse.message);
    }
  }

  private unary(method: DescMethod): handleUnaryCall<Received, Buffer> {
    const tally = this.gate.tallyOf(methodName(method));
    const handler = this.handlerOf(method);
    const { response } = codecsOf(method);
    return (surface, respond) => {
      const received = surface.request;
      const pass = passOf(surface);
      const call = callOf(surface);
      const caller = callerOf(surface);
      const request = received.refusal === undefined ? received.message : undefined;
      this.gate
        .run(tally, { call, caller, request }, async () => {
          pass.start(received.bytes);
          try {
            if (received.refusal !== undefined) throw received.refusal;
            return pass.holdReply(response.encode(await handler(request, call, caller)));
          } finally {
            pass.finish();
          }
        })
        .then(
          (encoded) => respond(null, encoded),
          (error: unknown) => respond(toGrpcError(error, call.id!)),
        );
    };
  }

  private stream(method: DescMethod, open: Handler): handleBidiStreamingCall<Received, Buffer> {
    const name = methodName(method);
    const response = codecsOf(method).response as Codec<ItemResponse>;
    const tally = this.gate.tallyOf(name);
    return (duplex) => {
      const call = callOf(duplex);
      const caller = callerOf(duplex);
      const record = this.gate.itemRecorder(name, { call, caller });
      this.gate
        .run(tally, { call, caller }, async () => {
          const opened = (await open(undefined, call, caller)) as ItemHandler<unknown, unknown>;
          const handler = this.guard.protectItems(name, caller, this.admission.limitedItems(caller, opened));
          const stream = new ItemStream({
            duplex,
            call,
            handler,
            response,
            record,
            pass: streamPassOf(duplex),
          });
          this.streams.set(stream, caller);
          const ended = stream.run();
          if (this.closed !== undefined) stream.drain();
          await ended.finally(() => this.streams.delete(stream));
        })
        .then(
          () => duplex.end(),
          (error: unknown) => duplex.emit('error', toGrpcError(error, call.id!)),
        );
    };
  }
}

/** grpc-js also reports the normal end of a call as `cancelled`, which stops whatever still works for it. */
function callOf(surface: EventEmitter & { metadata: Metadata; getDeadline(): Deadline }): Call {
  const call = new Call(Number(surface.getDeadline()), requestIdOf(surface));
  surface.on('cancelled', () => call.cancel());
  return call;
}
