import type * as Grpc from '@grpc/grpc-js';
import type { Lifetime } from '../calls/lifetime';
import type { Endpoint } from '../endpoint';
import { errorOf, type NearcastError, UnavailableError } from '../errors';

const DEFAULT_PORTS: Record<string, number> = { 'grpc:': 7420, 'grpcs:': 443 };

const CHANNEL_OPTIONS: Grpc.ChannelOptions = {
  'grpc.max_receive_message_length': -1,
  'grpc.max_send_message_length': -1,
  // Retries are ours, so that every transport has the same.
  'grpc.enable_retries': 0,
  'grpc.service_config_disable_resolution': 1,
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 1000,
  'grpc.dns_min_time_between_resolutions_ms': 1000,
  // Finds a connection that has gone silent under a call.
  'grpc.keepalive_time_ms': 30_000,
  'grpc.keepalive_timeout_ms': 20_000,
  'grpc-node.flow_control_window': 4 << 20,
  // A shared pool would keep the connection after `close`.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_channelz': 0,
};

export type ByteStream = Grpc.ClientDuplexStream<Buffer, Buffer>;

const asIs = (bytes: Buffer): Buffer => bytes;

const pathOf = (rpc: string): string => `/nearcast.v1.${rpc.replace('.', '/')}`;

/** One connection, which carries encoded messages and comes back by itself when it breaks. */
export class GrpcChannel {
  private readonly target: string;
  private readonly client: Grpc.Client;
  private readonly metadata: Grpc.Metadata;

  constructor(grpc: typeof Grpc, { url, tls, authorization }: Endpoint) {
    this.target = url.port === '' ? `${url.hostname}:${DEFAULT_PORTS[url.protocol]!}` : url.host;
    const credentials =
      url.protocol === 'grpcs:'
        ? grpc.credentials.createSsl(tls?.ca ? Buffer.from(tls.ca) : null)
        : grpc.credentials.createInsecure();
    const name = tls?.serverName;
    const naming = name && { 'grpc.ssl_target_name_override': name, 'grpc.default_authority': name };
    this.client = new grpc.Client(`dns:${this.target}`, credentials, { ...CHANNEL_OPTIONS, ...naming });
    this.metadata = new grpc.Metadata();
    if (authorization !== undefined) this.metadata.set('authorization', authorization);
  }

  unary(rpc: string, request: Buffer, lifetime: Lifetime): Promise<Buffer> {
    const { client, metadata } = this;
    const options = { deadline: lifetime.deadline };
    let call: Grpc.ClientUnaryCall;
    const answer = new Promise<Buffer>((resolve, reject) => {
      call = client.makeUnaryRequest(pathOf(rpc), asIs, asIs, request, metadata, options, (error, bytes) =>
        error === null ? resolve(bytes!) : reject(this.translate(error)),
      );
    });
    return lifetime.race(answer, () => call.cancel());
  }

  stream(rpc: string): ByteStream {
    return this.client.makeBidiStreamRequest(pathOf(rpc), asIs, asIs, this.metadata);
  }

  close(): void {
    this.client.close();
  }

  private translate({ code, details, metadata }: Grpc.ServiceError): NearcastError {
    const [delay] = metadata.get('grpc-retry-pushback-ms');
    const error = errorOf(code, details, { retryDelayMs: Number(delay) >= 0 ? Number(delay) : undefined });
    // Every status of a router has this trailer. grpc-js reports a broken connection under several codes.
    const isRouters = metadata.get('x-request-id').length > 0;
    if (isRouters || !['CANCELLED', 'INTERNAL', 'UNAVAILABLE'].includes(error.code)) return error;
    return new UnavailableError(`cannot reach ${this.target} over gRPC: ${details}`);
  }
}
