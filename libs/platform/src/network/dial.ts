import type { Socket } from 'node:net';
import {
  CallCredentials,
  ChannelCredentials,
  type ChannelOptions,
  Client,
  type ClientDuplexStream,
  type experimental,
} from '@grpc/grpc-js';
import { ExchangeRequest, ExchangeResponse } from '@nearcast/proto/internal';
import { type ClusterCredential, CredentialError } from './cluster-credential';
import { cut } from './cutting';
import { introduce } from './introduction';
import { type Batch, EXCHANGE_PATH, WINDOW_BYTES } from './link-protocol';

const CHANNEL_OPTIONS: ChannelOptions = {
  // Otherwise the lanes to one peer would share a connection.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
  'grpc.service_config_disable_resolution': 1,
  'grpc-node.flow_control_window': WINDOW_BYTES,
};

export interface IntroductionEvents {
  /** The peer has taken a step of the handshake. */
  heard(): void;
  /** One end does not accept the other's credential. */
  rejected(problem: string): void;
}

/**
 * Shows the cluster's credential on each socket, and remembers it. Closing a channel is polite and waits for the
 * peer, so a silent peer would keep one descriptor, and all unsent data, for every attempt to reach it.
 */
class SocketKeeper extends ChannelCredentials {
  private readonly sockets: Socket[] = [];
  private destroyed = false;

  constructor(
    private readonly credential: ClusterCredential,
    private readonly events?: IntroductionEvents,
  ) {
    super();
  }

  _isSecure(): boolean {
    return this.credential.tls !== undefined;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: (socket) => this.connect(socket),
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => undefined,
    };
  }

  destroySockets(): void {
    this.destroyed = true;
    for (const socket of this.sockets) cut(socket);
  }

  private async connect(plain: Socket): Promise<experimental.SecureConnectResult> {
    if (this.destroyed) throw new Error('the link was closed');
    this.sockets.push(plain);
    try {
      const socket = await introduce(plain, this.credential, () => this.events?.heard());
      return { socket, secure: this._isSecure() };
    } catch (error) {
      if (error instanceof CredentialError) this.events?.rejected(error.message);
      throw error;
    }
  }
}

export interface Dialled {
  stream: ClientDuplexStream<Batch, Batch>;
  hangUp(): void;
}

/** Opens a stream on a channel of its own. A new channel looks the name up afresh and has no back-off. */
export function dial(
  address: string,
  credential: ClusterCredential = {},
  events?: IntroductionEvents,
): Dialled {
  const credentials = new SocketKeeper(credential, events);
  const client = new Client(`dns:${address}`, credentials, CHANNEL_OPTIONS);
  const stream = client.makeBidiStreamRequest<Batch, Batch>(
    EXCHANGE_PATH,
    (batch) => ExchangeRequest.encode(batch),
    (bytes) => ExchangeResponse.decode(bytes),
  );
  return {
    stream,
    hangUp() {
      stream.cancel();
      client.close();
      credentials.destroySockets();
    },
  };
}
