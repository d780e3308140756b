import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  connect,
  type IncomingHttpHeaders,
} from 'node:http2';

/** A flag for compression, and the length. */
const PREFIX_BYTES = 5;
/** With the default window, answers would wait for this busy process to make room for them. */
const WINDOW_BYTES = 16 << 20;
/** Node's default of 10 MB would fail calls while many bodies wait to be sent. */
const SESSION_MEGABYTES = 4096;
/** What a stock client sends, so that the server has as much to do. */
const HEADERS = {
  ':method': 'POST',
  'content-type': 'application/grpc',
  te: 'trailers',
  'user-agent': 'nearcast-bench',
  'accept-encoding': 'identity',
  'grpc-accept-encoding': 'identity,deflate,gzip',
  'grpc-timeout': '3600000m',
};

export interface Answer {
  /** Those that hold the status. */
  trailers: IncomingHttpHeaders;
  chunks: Buffer[];
}

export function framed(request: Buffer): Buffer {
  const body = Buffer.allocUnsafe(PREFIX_BYTES + request.length);
  body.writeUInt8(0, 0);
  body.writeUInt32BE(request.length, 1);
  request.copy(body, PREFIX_BYTES);
  return body;
}

export function replyOf({ chunks }: Answer): Buffer {
  return Buffer.concat(chunks).subarray(PREFIX_BYTES);
}

/** Gives a function that takes a stream's bytes in pieces of any size, and hands on each whole message. */
export function unframing(receive: (message: Buffer) => void): (chunk: Buffer) => void {
  let rest: Buffer = Buffer.alloc(0);
  return (chunk) => {
    rest = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
    while (rest.length >= PREFIX_BYTES) {
      const end = PREFIX_BYTES + rest.readUInt32BE(1);
      if (end > rest.length) return;
      receive(rest.subarray(PREFIX_BYTES, end));
      rest = rest.subarray(end);
    }
  };
}

/** gRPC calls on plain HTTP/2. Through grpc-js, one process could not send enough of them to overload a server. */
export class BareConnection {
  private readonly session: ClientHttp2Session;
  private readonly headers: Record<string, string>;

  constructor(address: string, key?: string) {
    this.headers = { ...HEADERS, ...(key && { authorization: `Bearer ${key}` }) };
    const options = { maxSessionMemory: SESSION_MEGABYTES, settings: { initialWindowSize: WINDOW_BYTES } };
    this.session = connect(`http://${address}`, options, (session) =>
      session.setLocalWindowSize(WINDOW_BYTES),
    );
    // Each call fails by itself.
    this.session.on('error', () => undefined);
  }

  open(path: string): ClientHttp2Stream {
    return this.session.request({ ...this.headers, ':path': path });
  }

  /** Takes a body from `framed`. Rejects only if no status arrives. */
  call(path: string, body: Buffer): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      let trailers: IncomingHttpHeaders = {};
      const stream = this.open(path);
      const settle = (): void => {
        if (trailers['grpc-status'] === undefined) reject(new Error('the call ended without a status'));
        else resolve({ trailers, chunks });
      };
      // A call that fails at once has its status in the headers.
      stream.on('response', (headers) => (trailers = headers));
      stream.on('trailers', (headers: IncomingHttpHeaders) => (trailers = headers));
      stream.on('data', (chunk: Buffer) => chunks.push(chunk));
      stream.on('end', settle).on('close', settle).on('error', reject);
      stream.end(body);
    });
  }

  close(): void {
    this.session.destroy();
  }
}
