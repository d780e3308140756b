import { Client, type ClientDuplexStream, credentials, Metadata } from '@grpc/grpc-js';
import { deserialize, METHODS, MUOPDB_METHODS, serialize } from './messages';
import { releaseLater } from './resources';

export interface CallOptions {
  /** The call's deadline; 60 s unless given. */
  timeoutMs?: number;
  /** Cancels the call. */
  signal?: AbortSignal;
  metadata?: Record<string, string>;
}

function prepare(name: string, { timeoutMs = 60_000, metadata = {} }: CallOptions) {
  const method = METHODS.get(name) ?? MUOPDB_METHODS.get(name);
  if (!method) throw new Error(`the API has no RPC named ${name}`);
  return {
    method,
    read: (bytes: Buffer) => deserialize(method, bytes),
    headers: Metadata.fromHttp2Headers(metadata),
    deadline: Date.now() + timeoutMs,
  };
}

/** Calls reject with grpc-js's own error, which has `code` and `details`. messages.ts gives the shapes. */
export class GrpcClient {
  private channel: { address: string; client: Client } | undefined;

  /** @param address A function, for a server that moves when it restarts. */
  constructor(
    private readonly address: string | (() => string),
    private readonly security = credentials.createInsecure(),
  ) {
    releaseLater({ release: () => this.channel?.client.close() });
  }

  readonly createCollection = this.unary('CreateCollection');
  readonly getCollection = this.unary('GetCollection');
  readonly listCollections = this.unary('ListCollections');
  readonly updateCollection = this.unary('UpdateCollection');
  readonly deleteCollection = this.unary('DeleteCollection');
  readonly optimizeCollection = this.unary('OptimizeCollection');
  readonly upsert = this.unary('Upsert');
  readonly get = this.unary('Get');
  readonly update = this.unary('Update');
  readonly delete = this.unary('Delete');
  readonly count = this.unary('Count');
  readonly countValues = this.unary('CountValues');
  readonly scroll = this.unary('Scroll');
  readonly search = this.unary('Search');
  readonly searchBatch = this.unary('SearchBatch');
  readonly listTenants = this.unary('ListTenants');
  readonly getTenant = this.unary('GetTenant');
  readonly updateTenant = this.unary('UpdateTenant');
  readonly deleteTenant = this.unary('DeleteTenant');
  readonly addEdges = this.unary('AddEdges');
  readonly removeEdges = this.unary('RemoveEdges');
  readonly listEdges = this.unary('ListEdges');
  readonly getDegrees = this.unary('GetDegrees');
  readonly traverse = this.unary('Traverse');
  readonly searchGraph = this.unary('SearchGraph');
  readonly query = this.unary('Query');
  readonly getCluster = this.unary('GetCluster');

  /** Any unary RPC, by its name. A Buffer is sent as it is. */
  call(name: string, request: object = {}, options: CallOptions = {}): Promise<any> {
    const { method, read, headers, deadline } = prepare(name, options);
    const bytes = Buffer.isBuffer(request) ? request : serialize(method, request);
    return new Promise((resolve, reject) => {
      const call = this.client().makeUnaryRequest(
        method.path,
        () => bytes,
        read,
        request,
        headers,
        { deadline },
        (error, response) => (error ? reject(error) : resolve(response)),
      );
      options.signal?.addEventListener('abort', () => call.cancel());
    });
  }

  /** Opens `UpsertStream` or `SearchStream`. */
  openStream(name: string, options: CallOptions = {}): ClientDuplexStream<object, any> {
    const { method, read, headers, deadline } = prepare(name, options);
    const write = (request: object) => serialize(method, request);
    const stream = this.client().makeBidiStreamRequest(method.path, write, read, headers, { deadline });
    options.signal?.addEventListener('abort', () => stream.cancel());
    return stream;
  }

  /** Sends the items on a stream, ends it, and gives the responses in the order they came. */
  async stream(name: string, items: object[], options?: CallOptions): Promise<any[]> {
    const stream = this.openStream(name, options);
    for (const item of items) stream.write(item);
    stream.end();
    return stream.toArray();
  }

  private unary(name: string) {
    return (request?: object, options?: CallOptions) => this.call(name, request, options);
  }

  private client(): Client {
    const address = typeof this.address === 'string' ? this.address : this.address();
    if (this.channel?.address !== address) {
      this.channel?.client.close();
      const client = new Client(address, this.security, {
        'grpc.max_receive_message_length': -1,
        'grpc.enable_http_proxy': 0,
        'grpc.use_local_subchannel_pool': 1,
        'grpc.initial_reconnect_backoff_ms': 50,
        'grpc.max_reconnect_backoff_ms': 200,
      });
      this.channel = { address, client };
    }
    return this.channel.client;
  }
}
