import type { Lifetime } from '../calls/lifetime';
import type { Transport } from '../calls/transport';
import type { Endpoint } from '../endpoint';
import { InvalidArgumentError } from '../errors';
import type { Message, RpcName } from '../messages/schema';
import { GrpcChannel } from './grpc-channel';
import { decodeResponse, encodeRequest } from './protobuf';
import { SearchStream } from './search-stream';

/** A call costs both ends more than a search does. So searches that overlap share one stream. */
export class GrpcTransport implements Transport {
  private opening: Promise<GrpcChannel> | undefined;
  private channel: GrpcChannel | undefined;
  private stream: SearchStream | undefined;
  private searches = 0;

  constructor(private readonly endpoint: Endpoint) {
    if (endpoint.url.pathname.length > 1) throw new InvalidArgumentError('a gRPC URL must have no path');
  }

  async send(rpc: RpcName, request: Message, lifetime: Lifetime): Promise<Message> {
    const channel = this.channel ?? (await lifetime.race((this.opening ??= this.open())));
    const alone = async (): Promise<Message> =>
      decodeResponse(rpc, await channel.unary(rpc, encodeRequest(rpc, request), lifetime));
    if (rpc !== 'PointService.Search') return alone();
    try {
      if (++this.searches === 1) return await alone();
      if (this.stream?.isOpen !== true)
        this.stream = new SearchStream(channel.stream('PointService.SearchStream'));
      // On its own, a search that the stream could not answer meets the same cause, or a server that is back.
      return (await this.stream.search(request, lifetime)) ?? (await alone());
    } finally {
      this.searches--;
    }
  }

  async close(): Promise<void> {
    this.stream?.close();
    (await this.opening?.catch(() => undefined))?.close();
  }

  /** A program that speaks only REST never loads grpc-js. */
  private async open(): Promise<GrpcChannel> {
    const grpc = await import('@grpc/grpc-js');
    try {
      return (this.channel = new GrpcChannel(grpc, this.endpoint));
    } catch (cause) {
      throw new InvalidArgumentError(`cannot use this URL and these TLS options: ${String(cause)}`, {
        cause,
      });
    }
  }
}
