/** The caller's side of what the doorway asks. */
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { connect, type TLSSocket } from 'node:tls';
import {
  type ClusterCredential,
  CredentialError,
  distrustOf,
  lacksTls,
  type PeerTls,
  untrusted,
} from './cluster-credential';
import { noteTls } from './cutting';
import { greet } from './greeting';

/**
 * Resolves with the socket to speak HTTP/2 on, once the listener has shown the cluster's credential too.
 * @param heard Called whenever the listener has spoken.
 */
export async function introduce(
  plain: Socket,
  { tls, tokens }: ClusterCredential,
  heard: () => void,
): Promise<Socket> {
  plain.on('error', () => undefined);
  const socket = tls ? await secure(plain, tls) : plain;
  if (tls) heard();
  if (tokens) await greet(socket, tokens[0]!, heard);
  return socket;
}

async function secure(plain: Socket, { certificate, name }: PeerTls): Promise<TLSSocket> {
  const socket = connect({
    socket: plain,
    secureContext: certificate.current.context,
    ALPNProtocols: ['h2'],
    rejectUnauthorized: true,
    // `distrustOf` checks the name, by the same rule at both ends.
    checkServerIdentity: () => undefined,
  });
  socket.on('error', () => undefined);
  noteTls(plain, socket);
  try {
    await once(socket, 'secureConnect');
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    if (socket.authorizationError as unknown) throw new CredentialError(untrusted(socket, 'listener'));
    if (code === 'ERR_SSL_WRONG_VERSION_NUMBER' || code === 'ERR_SSL_PACKET_LENGTH_TOO_LONG')
      throw new CredentialError(lacksTls('listener'));
    throw code.startsWith('ERR_SSL_') ? new CredentialError(`the TLS handshake failed (${code})`) : error;
  }
  const distrust = distrustOf(socket, name, 'listener');
  if (distrust !== undefined) throw new CredentialError(distrust);
  return socket;
}
