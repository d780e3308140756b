import type { Socket } from 'node:net';
import {
  ChannelCredentials,
  type ChannelOptions,
  Client,
  type ClientDuplexStream,
  type experimental,
} from '@grpc/grpc-js';
import { ExchangeRequest, ExchangeResponse } from '@nearcast/proto/internal';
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

/**
 * Credentials that remember the sockets they are used on. Closing a channel is polite and waits for the peer,
 * so a silent peer would keep one descriptor, and all unsent data, for every attempt to reach it.
 */
class SocketKeeper extends ChannelCredentials {
  private readonly sockets: Socket[] = [];
  private destroyed = false;

  constructor(private readonly inner: ChannelCredentials) {
    super();
  }

  _isSecure(): boolean {
    return this.inner._isSecure();
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(
    ...target: Parameters<ChannelCredentials['_createSecureConnector']>
  ): experimental.SecureConnector {
    const connector = this.inner._createSecureConnector(...target);
    return {
      connect: (socket) => {
        if (this.destroyed) return Promise.reject(new Error('the link was closed'));
        this.sockets.push(socket);
        return connector.connect(socket);
      },
      waitForReady: () => connector.waitForReady(),
      getCallCredentials: () => connector.getCallCredentials(),
      destroy: () => connector.destroy(),
    };
  }

  destroySockets(): void {
    this.destroyed = true;
    for (const socket of this.sockets) socket.destroy();
  }
}

export interface Dialled {
  stream: ClientDuplexStream<Batch, Batch>;
  hangUp(): void;
}

/** Opens a stream on a channel of its own. A new channel looks the name up afresh and has no back-off. */
export function dial(address: string): Dialled {
  const credentials = new SocketKeeper(ChannelCredentials.createInsecure());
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
