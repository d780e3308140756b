import type { Http2Stream } from 'node:http2';
import { createServer, type Socket } from 'node:net';
import { Server, ServerCredentials, type ServerDuplexStream } from '@grpc/grpc-js';
import { ExchangeRequest, ExchangeResponse } from '@nearcast/proto/internal';
import { listen } from '../address';
import type { Logger } from '../logger';
import type { ClusterCredential } from './cluster-credential';
import { cut } from './cutting';
import { Doorway } from './doorway';
import { type Batch, EXCHANGE_PATH, idleTicks, type LinkLimits, WINDOW_BYTES } from './link-protocol';
import { ServedStream } from './served-stream';
import type { ServiceTable } from './service-table';

/** How long a closing server lets its last replies drain. */
const DRAIN_MS = 500;

/** Accepts links. It owns the sockets and hands them to gRPC, so that it can cut off a vanished caller. */
export class LinkServer {
  private readonly grpc = new Server({ 'grpc.enable_channelz': 0 });
  private readonly injector = this.grpc.createConnectionInjector(ServerCredentials.createInsecure());
  private readonly listener = createServer({ noDelay: true }, (socket) => this.accept(socket));
  private readonly sockets = new Map<Socket, { bytesRead: number; quietTicks: number }>();
  private readonly streams = new Set<ServedStream>();
  private readonly doorway: Doorway;

  constructor(
    services: ServiceTable,
    private readonly limits: LinkLimits,
    credential: ClusterCredential,
    private readonly logger: Logger,
  ) {
    const admit = (socket: Socket): void => this.injector.injectConnection(socket);
    this.doorway = new Doorway(credential, limits.handshakeMs, admit, logger);
    this.grpc.register<Batch, Batch>(
      EXCHANGE_PATH,
      (stream: ServerDuplexStream<Batch, Batch>) => {
        widenWindows(stream);
        const served = new ServedStream(stream, services, limits, logger);
        this.streams.add(served);
        stream.on('close', () => this.streams.delete(served));
      },
      (batch) => ExchangeResponse.encode(batch),
      (bytes) => ExchangeRequest.decode(bytes),
      'bidi',
    );
  }

  async listen(host: string, port: number): Promise<number> {
    const bound = await listen(this.listener, host, port);
    this.listener.on('error', (err) => this.logger.error({ err }, 'cannot accept a peer'));
    return bound;
  }

  /** A live caller speaks at every tick of its own, even when it has no calls. */
  tick(): void {
    for (const [socket, seen] of this.sockets) {
      seen.quietTicks = socket.bytesRead === seen.bytesRead ? seen.quietTicks + 1 : 0;
      seen.bytesRead = socket.bytesRead;
      if (seen.quietTicks > idleTicks(this.limits)) cut(socket);
    }
  }

  async close(): Promise<void> {
    const disconnected = new Promise((resolve) => this.listener.close(resolve));
    this.doorway.close();
    // Replies that are already decided reach their writers within this turn.
    await new Promise(setImmediate);
    for (const stream of this.streams) stream.finish();
    const timer = setTimeout(() => {
      for (const socket of this.sockets.keys()) cut(socket);
    }, DRAIN_MS);
    await disconnected;
    clearTimeout(timer);
    this.grpc.forceShutdown();
  }

  private accept(socket: Socket): void {
    this.sockets.set(socket, { bytesRead: 0, quietTicks: 0 });
    socket.on('close', () => this.sockets.delete(socket));
    this.doorway.receive(socket);
  }
}

/**
 * grpc-js sets flow-control windows only for clients, so this reaches for the HTTP/2 session under the call.
 * Should its private fields change, links get slower but still work, and a test fails.
 */
function widenWindows(stream: object): void {
  const session = (stream as { call?: { stream?: Http2Stream } }).call?.stream?.session;
  if (!session || session.destroyed) return;
  session.settings({ initialWindowSize: WINDOW_BYTES });
  session.setLocalWindowSize(WINDOW_BYTES);
}
