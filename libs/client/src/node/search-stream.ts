import { type SearchRequest, SearchStreamRequest, SearchStreamResponse } from '@nearcast/proto';
import type { Lifetime } from '../calls/lifetime';
import { errorOf } from '../errors';
import type { Message } from '../messages/schema';
import type { ByteStream } from './grpc-channel';
import { forCodec, fromCodec } from './protobuf';

/** An open stream keeps the process alive, so it waits only this long for the next search. */
const IDLE_MS = 20;
const UNFLUSHED_BYTES = 256 << 10;
/** A larger search would hold up the others. */
const LARGEST_BYTES = 1 << 20;

interface Item {
  request: Message;
  deadline: number;
  /** With nothing, if the stream has no answer. */
  settle(outcome?: SearchStreamResponse['outcome']): void;
}

/** One call of SearchStream, until it is idle or breaks. */
export class SearchStream {
  isOpen = true;
  /** By tag: those that someone waits for, and those of them that have not been written. */
  private readonly items = new Map<string, Item>();
  private readonly unwritten = new Set<string>();
  private nextTag = 0;
  private unanswered = 0;
  private unflushedBytes = 0;
  private isConnected = false;
  private idle: NodeJS.Timeout | undefined;

  constructor(private readonly duplex: ByteStream) {
    duplex.on('data', (bytes: Buffer) => this.read(bytes));
    duplex.on('error', () => this.close());
    duplex.on('end', () => this.close());
  }

  /** Resolves with nothing if the search must be sent another way. */
  async search(request: Message, lifetime: Lifetime): Promise<Message | undefined> {
    const tag = String(this.nextTag++);
    const answer = new Promise<SearchStreamResponse['outcome']>((settle) => {
      this.items.set(tag, { request, deadline: lifetime.deadline, settle });
    });
    clearTimeout(this.idle);
    this.unwritten.add(tag);
    try {
      this.write();
      const outcome = await lifetime.race(answer);
      if (outcome?.case === 'error') throw errorOf(outcome.value.code, outcome.value.message, outcome.value);
      return outcome && fromCodec('PointService.Search', outcome.value);
    } finally {
      this.unwritten.delete(tag);
      this.items.delete(tag);
      if (this.items.size === 0 && this.isOpen) this.idle = setTimeout(() => this.close(), IDLE_MS).unref();
    }
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    clearTimeout(this.idle);
    if (this.unanswered === 0) this.duplex.end();
    else this.duplex.cancel();
    this.unwritten.clear();
    for (const item of this.items.values()) item.settle();
  }

  /**
   * `duplex.write` would send each message only once the last is on the socket, a turn of the event loop later.
   * The call under it takes any number, but only one until it has a connection.
   */
  private write(): void {
    for (const tag of this.unwritten) {
      if (this.unflushedBytes > (this.isConnected ? UNFLUSHED_BYTES : 0)) return;
      this.unwritten.delete(tag);
      const item = this.items.get(tag)!;
      const bytes = SearchStreamRequest.encode({
        tag,
        timeoutMs: item.deadline === Infinity ? undefined : Math.max(1, item.deadline - Date.now()),
        request: forCodec('SearchRequest', item.request) as unknown as SearchRequest,
      });
      if (bytes.length > LARGEST_BYTES) {
        item.settle();
        continue;
      }
      this.unanswered++;
      this.unflushedBytes += bytes.length;
      const callback = (): void => {
        this.isConnected = true;
        this.unflushedBytes -= bytes.length;
        this.write();
      };
      this.duplex.call!.sendMessageWithContext({ callback }, bytes);
    }
  }

  private read(bytes: Buffer): void {
    try {
      const { tag, outcome } = SearchStreamResponse.decode(bytes);
      this.unanswered--;
      this.items.get(tag)?.settle(outcome);
    } catch {
      this.close();
    }
  }
}
