import type { Server } from 'node:http';
import type { Socket } from 'node:net';

const SWEEP_PAUSE_MS = 100;

/**
 * Ends the connections that a closing server would wait for in vain. Node ends only those that lie between two requests
 * at that moment: not one that a browser opened ahead and never used, nor one that falls idle later.
 */
export class HttpConnections {
  /** With TLS a connection is here twice, and only the inner socket counts the bytes of requests alone. */
  private readonly sockets = new Set<Socket>();

  constructor(private readonly server: Server) {
    const add = (socket: Socket): void => {
      this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
    };
    server.on('connection', add).on('secureConnection', add);
  }

  /** Spares every request that has begun, until `closed` settles. */
  async drainUntil(closed: Promise<unknown>): Promise<void> {
    // 0 would be for ever.
    this.server.keepAliveTimeout = 1;
    const sweeps = setInterval(() => {
      for (const socket of this.sockets) if (socket.bytesRead === 0) socket.destroy();
    }, SWEEP_PAUSE_MS);
    await closed.finally(() => clearInterval(sweeps));
  }

  cut(): void {
    for (const socket of this.sockets) socket.destroy();
  }
}
