import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { releaseLater } from './resources';

async function listening(port: number): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).listen(port, '127.0.0.1');
  await once(server, 'listening');
  return server;
}

/** A port that is in use until the end of the test, by something that hangs up on every caller. */
export async function heldPort(): Promise<number> {
  const server = await listening(0);
  releaseLater({ release: () => void server.close() });
  return (server.address() as AddressInfo).port;
}

let nextPort = 8000 + (process.pid % 1900);

/** A port to name before a process starts. It lies below those of outgoing connections and of clusters. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = nextPort++;
    const server = await listening(port).catch(() => undefined);
    if (!server) continue;
    await once(server.close(), 'close');
    return port;
  }
}
