import type { TLSSocket } from 'node:tls';
import { bearsName, lacksName } from '../tls/certificate';
import type { LiveCertificate } from '../tls/live-certificate';

/** What a process shows its peers, and demands of them in both directions. With neither part, nothing. */
export interface ClusterCredential {
  /** It calls with the first, and accepts callers with any. */
  tokens?: readonly string[] | undefined;
  tls?: PeerTls | undefined;
}

export interface PeerTls {
  certificate: LiveCertificate;
  /** Stands in for the address, which changes and which no certificate is asked to name. */
  name: string;
}

/** Two processes do not accept each other. The message is shown at both ends, so it names each by its part. */
export class CredentialError extends Error {
  override readonly name = 'CredentialError';
}

/** Why the other end of a finished TLS handshake is not of this cluster, if it is not. */
export function distrustOf(
  socket: TLSSocket,
  name: string,
  other: 'caller' | 'listener',
): string | undefined {
  // Asked first, since a resumed session counts as authorized even if it never had a certificate.
  const certificate = socket.getPeerX509Certificate();
  if (certificate === undefined) return `the ${other} has shown no certificate`;
  if (!socket.authorized) return untrusted(socket, other);
  return bearsName(certificate, name) ? undefined : `the ${other}'s certificate ${lacksName(name)}`;
}

export function untrusted(socket: TLSSocket, other: 'caller' | 'listener'): string {
  return `the ${other}'s certificate is not trusted (${String(socket.authorizationError)}); see --peer-ca`;
}

export function lacksTls(who: 'caller' | 'listener'): string {
  return `the ${who} does not use TLS; give both --peer-cert, --peer-key and --peer-ca`;
}
