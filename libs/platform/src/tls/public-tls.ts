/** TLS for the ports that clients call. A new certificate meets new connections, and open ones go on. */
import type { TlsOptions } from 'node:tls';
import { ServerCredentials } from '@grpc/grpc-js';
import type { LiveCertificate } from './live-certificate';

/** A connection that is still in its handshake also holds up a shutdown. */
const HANDSHAKE = { handshakeTimeout: 8000 };

class LiveCredentials extends ServerCredentials {
  constructor(certificate: LiveCertificate) {
    super(HANDSHAKE, certificate.current.options);
    certificate.onChange(({ options }) => this.updateSecureContextOptions(options));
  }

  _equals(other: ServerCredentials): boolean {
    return other === this;
  }
}

export function grpcCredentials(certificate: LiveCertificate | undefined): ServerCredentials {
  return certificate ? new LiveCredentials(certificate) : ServerCredentials.createInsecure();
}

/** The server that is made with them must be given each later certificate, by `setSecureContext`. */
export function httpsOptions(certificate: LiveCertificate): TlsOptions {
  return { ...HANDSHAKE, ...certificate.current.options };
}
