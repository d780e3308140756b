import { constants, type Http2Session, type ServerHttp2Stream } from 'node:http2';
import type { Metadata, ServerInterceptingCall, ServerInterceptor } from '@grpc/grpc-js';
import { LIMITS, Status, StatusError } from '@nearcast/platform';
import { Attachment } from '../calls/attachment';
import type { CallGate } from '../calls/call-gate';
import { callerOf, isLetIn, requestIdOf } from '../grpc/grpc-entrance';
import { toGrpcError } from '../grpc/grpc-status';
import { GRPC_PACKAGES } from '../schema';
import type { Admission } from './admission';
import type { Applicant, Pass } from './pass';
import { StreamPass } from './stream-room';

/** A flag for compression, and the length. */
const PREFIX_BYTES = 5;
/** The most by which deflate shrinks anything. */
const GREATEST_COMPRESSION = 1032;
/** Health checks and reflection need no admission, since their requests may be no larger than this. */
const STANDARD_REQUEST_BYTES = { plain: 16 << 10, compressed: 256 };
/**
 * With HTTP/2's default of 64 KiB for a connection, a busy router would take in only that much in each turn, and calls
 * would queue in their clients, where nothing can refuse them. Each call's own window stays at 64 KiB.
 */
const CONNECTION_WINDOW_BYTES = 16 << 20;
const OWN_PATHS = GRPC_PACKAGES.map((name) => `/${name}.`);

/**
 * grpc-js tells an interceptor of a message only once it is buffered and decoded. Its innermost call has these
 * private members, through which the bytes can be seen first. tests/operations/overload.spec.ts fails without them.
 */
type BaseCall = Pick<ServerInterceptingCall, 'sendStatus' | 'getDeadline'> & {
  readonly stream: ServerHttp2Stream;
  readonly metadata: Metadata;
  handleDataFrame(data: Buffer): void;
};

const intakes = new Attachment<Metadata, Intake>();

/** Of a unary call whose message has arrived. */
export function passOf({ metadata }: { metadata: Metadata }): Pass {
  return intakes.get(metadata)!.pass!;
}

export function streamPassOf({ metadata }: { metadata: Metadata }): StreamPass | undefined {
  return intakes.get(metadata)?.streamPass;
}

/** Must be the first interceptor. It acts on a call's first bytes, which are read only after all the others have let it in. */
export function grpcIntake(admission: Admission, gate: CallGate): ServerInterceptor {
  const methods = new Map<string, string>();
  const widened = new WeakSet<Http2Session>();
  return ({ path, requestStream }, call) => {
    let method = methods.get(path);
    if (method === undefined) methods.set(path, (method = path.replace(/^.*\./, '').replace('/', '.')));
    const form = OWN_PATHS.some((start) => path.startsWith(start))
      ? requestStream
        ? 'stream'
        : 'unary'
      : 'standard';
    const base = call as unknown as BaseCall;
    const { session } = base.stream;
    if (session !== undefined && !widened.has(session)) {
      widened.add(session);
      session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    }
    intakes.set(base.metadata, new Intake(admission, gate, base, method, form));
    // A wrapper would only forward, at a cost to every call.
    // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment
    return call as ServerInterceptingCall;
  };
}

/**
 * The outgrown tables of Node's map of streams refer to a closed stream until V8's next full collection. Through its
 * listeners it would keep the whole call alive for that long, request and reply included.
 */
function letGo(this: ServerHttp2Stream): void {
  this.removeAllListeners().on('error', ignore);
}

function ignore(): void {
  // The call is over.
}

/** Stands between one HTTP/2 stream and grpc-js, and passes on each message only once there is room for all of it. */
class Intake implements Applicant {
  pass: Pass | undefined;
  streamPass: StreamPass | undefined;
  /** `granted`: the message that it stopped before has been let in. */
  private state: 'reading' | 'stopped' | 'granted' | 'refused' = 'reading';
  /** What is still to come of the message that is being passed on. */
  private remainingBytes = 0;
  /** The start of a prefix that a frame ended in. */
  private partial: Buffer | undefined;
  private readonly deliver: (data: Buffer) => void;

  constructor(
    private readonly admission: Admission,
    private readonly gate: CallGate,
    private readonly call: BaseCall,
    readonly method: string,
    private readonly form: 'unary' | 'stream' | 'standard',
  ) {
    this.deliver = call.handleDataFrame.bind(call);
    call.handleDataFrame = (data) => this.receive(data);
    // A call that has its status is over, though its stream stays open for as long as the client's side does.
    const close = (): void => this.close();
    call.stream.on('finish', close).on('close', close).on('close', letGo);
    if (form !== 'stream') return;
    const refusal = admission.streams.refusal();
    if (refusal === undefined) this.streamPass = new StreamPass(admission.streams, this);
    else this.refuse(refusal);
  }

  get hasDeadline(): boolean {
    return this.call.getDeadline() !== Infinity;
  }

  proceed(): void {
    if (this.state !== 'stopped') return;
    this.state = 'granted';
    this.call.stream.resume();
  }

  refuse(error: StatusError): void {
    if (this.state === 'refused') return;
    this.state = 'refused';
    const { call } = this;
    // A status would wait behind the replies that the client is not reading.
    if (call.stream.writableLength > 0) {
      call.stream.close(constants.NGHTTP2_CANCEL);
      return;
    }
    const requestId = requestIdOf(call);
    const { details = '', metadata } = toGrpcError(error, requestId);
    if (error.code === Status.RESOURCE_EXHAUSTED) this.gate.refused(this.method, error, requestId);
    call.sendStatus({ code: error.code, details, metadata });
  }

  private close(): void {
    // A stream with unread bytes never closes.
    this.call.stream.resume();
    this.state = 'refused';
    (this.pass ?? this.streamPass)?.close();
  }

  private receive(frame: Buffer): void {
    // grpc-js drains a call that has ended, also one that the entrance refused and that so has no caller.
    if (this.state === 'refused' || !isLetIn(this.call)) return;
    const data = this.partial === undefined ? frame : Buffer.concat([this.partial, frame]);
    this.partial = undefined;
    let end = this.remainingBytes;
    while (end + PREFIX_BYTES <= data.length && this.mayRead(data[end] !== 0, data.readUInt32BE(end + 1)))
      end += PREFIX_BYTES + data.readUInt32BE(end + 1);
    this.remainingBytes = Math.max(0, end - data.length);
    if (end >= data.length) {
      this.deliver(data);
      return;
    }

    if (end > 0) this.deliver(data.subarray(0, end));
    if (this.state === 'stopped') this.call.stream.pause().unshift(data.subarray(end));
    else this.partial = data.subarray(end);
  }

  private mayRead(isCompressed: boolean, length: number): boolean {
    if (this.state === 'reading') {
      this.state = 'stopped';
      if (!this.apply(isCompressed, length)) return false;
    } else if (this.state !== 'granted') return false;
    this.state = 'reading';
    return true;
  }

  private apply(isCompressed: boolean, length: number): boolean {
    const { form } = this;
    const standardBytes = STANDARD_REQUEST_BYTES[isCompressed ? 'compressed' : 'plain'];
    const limitBytes = form === 'standard' ? standardBytes : LIMITS.requestBytes;
    if (length > limitBytes) {
      const problem = `the request of ${length} bytes is larger than the limit of ${limitBytes} bytes`;
      this.refuse(new StatusError(Status.RESOURCE_EXHAUSTED, `${problem}; send smaller batches`));
      return false;
    }
    const bytes = isCompressed ? Math.min(length * GREATEST_COMPRESSION, LIMITS.requestBytes) : length;
    if (form === 'standard') return true;
    if (form === 'stream') return this.streamPass!.enter(bytes);
    if (this.pass !== undefined) {
      this.refuse(
        new StatusError(Status.UNIMPLEMENTED, `${this.method} takes one request, and got a second`),
      );
      return false;
    }
    this.pass = this.admission.passFor(this, callerOf(this.call), bytes);
    return this.pass?.enter() ?? false;
  }
}
