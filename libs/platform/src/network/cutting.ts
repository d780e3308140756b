import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

const secured = new WeakMap<Socket, TLSSocket>();

export function noteTls(plain: Socket, socket: TLSSocket): void {
  secured.set(plain, socket);
}

/**
 * Closes a connection at once. Node can abort the process if TLS is torn down under an HTTP/2 session that has a write
 * and unread input pending. An error on the TLS socket ends that session first.
 */
export function cut(plain: Socket): void {
  const socket = secured.get(plain);
  if (socket === undefined) plain.destroy();
  else socket.destroy(new Error('the connection was cut'));
}
