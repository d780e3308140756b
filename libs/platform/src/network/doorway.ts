import { createServer as createHttp2Server } from 'node:http2';
import type { Socket } from 'node:net';
import { createServer as createTlsServer, type Server as TlsServer, type TLSSocket } from 'node:tls';
import type { Logger } from '../logger';
import { Status } from '../status';
import {
  type ClusterCredential,
  CredentialError,
  distrustOf,
  lacksTls,
  type PeerTls,
} from './cluster-credential';
import { cut, noteTls } from './cutting';
import { answerGreeting, firstByte, GREETING_FIRST_BYTE, lacksToken, refuseGreeting } from './greeting';

const TLS_FIRST_BYTE = 0x16;
const MAX_WAITING = 1024;
/** A refused caller tries again and again. Each host and reason is logged once in this time. */
const REPORT_EVERY_MS = 60_000;
const MAX_REPORTS = 64;

/** Where a connection waits until its caller has shown the cluster's credential. No service sees one before. */
export class Doorway {
  private readonly tls: TlsServer | undefined;
  /** Oldest first, refused ones included. By their two ends, which a TLS socket shares with the one under it. */
  private readonly waiting = new Map<string, { socket: Socket; deadline: NodeJS.Timeout }>();
  private readonly reported = new Set<string>();
  private reportingSince = -Infinity;

  /** @param patienceMs How long a connection may wait. */
  constructor(
    private readonly credential: ClusterCredential,
    private readonly patienceMs: number,
    private readonly admit: (socket: Socket) => void,
    private readonly logger: Logger,
  ) {
    this.tls = credential.tls && this.tlsServer(credential.tls);
  }

  receive(socket: Socket): void {
    const ends = endsOf(socket);
    if (this.waiting.size >= MAX_WAITING) this.dismiss(this.waiting.keys().next().value!);
    this.dismiss(ends);
    this.waiting.set(ends, { socket, deadline: setTimeout(() => this.dismiss(ends), this.patienceMs) });
    socket.on('error', () => undefined);
    socket.once('close', () => {
      if (this.waiting.get(ends)?.socket === socket) this.forget(ends);
    });
    this.sort(socket).catch(() => socket.destroy());
  }

  close(): void {
    for (const ends of this.waiting.keys()) this.dismiss(ends);
  }

  private async sort(socket: Socket): Promise<void> {
    if ((await firstByte(socket)) !== TLS_FIRST_BYTE) {
      await this.examine(socket, this.tls && lacksTls('caller'));
    } else if (this.tls) {
      this.tls.emit('connection', socket);
    } else {
      this.report(socket, lacksTls('listener'));
      refuseGreeting(socket, lacksTls('listener'));
    }
  }

  private tlsServer({ certificate, name }: PeerTls): TlsServer {
    const server = createTlsServer({
      ...certificate.current.options,
      ALPNProtocols: ['h2'],
      requestCert: true,
      // `distrustOf` decides instead. Node would hang up without telling either end why.
      rejectUnauthorized: false,
    });
    certificate.onChange(({ options }) => server.setSecureContext(options));
    server.on('secureConnection', (socket: TLSSocket) => {
      socket.on('error', () => undefined);
      const plain = this.waiting.get(endsOf(socket))?.socket;
      if (plain !== undefined) noteTls(plain, socket);
      this.examine(socket, distrustOf(socket, name, 'caller')).catch(() => socket.destroy());
    });
    server.on('tlsClientError', (error: NodeJS.ErrnoException, socket: TLSSocket) => {
      this.report(socket, `the TLS handshake failed (${error.code ?? error.message}); see the caller's log`);
      socket.destroy();
    });
    return server;
  }

  /** @param distrust What TLS, or the lack of it, has against the caller. */
  private async examine(socket: Socket, distrust: string | undefined): Promise<void> {
    const { tokens } = this.credential;
    const greets = (await firstByte(socket)) === GREETING_FIRST_BYTE;
    try {
      if (distrust !== undefined) throw new CredentialError(distrust);
      if (greets !== (tokens !== undefined))
        throw new CredentialError(lacksToken(greets ? 'listener' : 'caller'));
      if (tokens !== undefined) await answerGreeting(socket, tokens);
    } catch (error) {
      if (!(error instanceof CredentialError)) throw error;
      this.report(socket, error.message);
      (greets ? refuseGreeting : refuseGrpc)(socket, error.message);
      return;
    }
    if (!socket.destroyed && this.forget(endsOf(socket))) this.admit(socket);
  }

  private dismiss(ends: string): void {
    const socket = this.waiting.get(ends)?.socket;
    if (socket !== undefined) cut(socket);
    this.forget(ends);
  }

  private forget(ends: string): boolean {
    clearTimeout(this.waiting.get(ends)?.deadline);
    return this.waiting.delete(ends);
  }

  private report({ remoteAddress: from }: Socket, problem: string): void {
    const now = performance.now();
    if (now - this.reportingSince > REPORT_EVERY_MS) {
      this.reported.clear();
      this.reportingSince = now;
    }
    const key = `${from ?? ''} ${problem}`;
    if (this.reported.has(key) || this.reported.size >= MAX_REPORTS) return;
    this.reported.add(key);
    this.logger.warn({ from, problem }, 'refused a caller');
  }
}

function endsOf({ localAddress, remoteAddress, remotePort }: Socket): string {
  return [localAddress, remoteAddress, remotePort].join(' ');
}

/** Speaks just enough gRPC to say why, through a server that has no services and reads no message. */
function refuseGrpc(socket: Socket, reason: string): void {
  const headers = {
    ':status': 200,
    'content-type': 'application/grpc',
    'grpc-status': Status.UNAUTHENTICATED,
    'grpc-message': encodeURI(reason),
  };
  createHttp2Server({ maxSessionMemory: 1, settings: { maxConcurrentStreams: 8 } })
    .on('stream', (stream) => {
      stream.on('error', () => undefined);
      if (!stream.destroyed && !stream.closed) stream.respond(headers, { endStream: true });
    })
    .emit('connection', socket);
}
