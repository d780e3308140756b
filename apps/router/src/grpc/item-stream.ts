import { type Call, Status, StatusError, toStatusError } from '@nearcast/platform';
import type { Codec, ItemError } from '@nearcast/proto';
import type { StreamPass } from '../admission/stream-room';
import type { ItemRecorder } from '../calls/call-gate';
import type { Item, ItemHandler } from '../calls/handlers';
import { checkShortText } from '../validation/fields';
import { Refusal } from '../validation/refusal';
import type { Received } from './definition';

const WINDOW_ITEMS = 1024;
const WINDOW_BYTES = 64 << 20;

/** What the items of every stream look like. */
interface ItemRequest {
  tag: string;
  timeoutMs?: number | undefined;
  request?: unknown;
}

export interface ItemResponse {
  tag: string;
  outcome: { case: 'result'; value: unknown } | { case: 'error'; value: ItemError };
}

export interface ItemStreamParts {
  /** Reads `Received` and writes encoded answers. */
  duplex: {
    on(event: 'data' | 'end', listener: (received: Received) => void): unknown;
    write(encoded: Buffer, written: () => void): unknown;
    pause(): unknown;
    resume(): unknown;
  };
  call: Call;
  handler: ItemHandler<unknown, unknown>;
  response: Codec<ItemResponse>;
  record: ItemRecorder;
  /** Told what the items hold. */
  pass?: Pick<StreamPass, 'arrived' | 'hold'> | undefined;
}

/**
 * Pumps one stream of tagged items. An item holds its place in the window from when it is read until its answer
 * has been written, so reading stops both when the shards are slow and when the client does not read.
 */
export class ItemStream {
  private items = 0;
  private bytes = 0;
  private paused = false;
  private turn: Item<unknown, unknown>[] = [];
  /** Set once nothing more will be read: how the stream ends when its items are answered. */
  private ending: { error?: StatusError } | undefined;
  private finish: (error?: StatusError) => void = () => undefined;

  constructor(private readonly parts: ItemStreamParts) {}

  /** Resolves when the client has ended its side and has every answer. */
  run(): Promise<void> {
    const { duplex, call } = this.parts;
    return call.race(
      new Promise((resolve, reject) => {
        this.finish = (error) => (error === undefined ? resolve() : reject(error));
        duplex.on('data', (received: Received) => this.read(received));
        duplex.on('end', () => this.endWith({}));
      }),
    );
  }

  /** Answers the items that were read, and then tells the client that the others did not run. */
  drain(code = Status.UNAVAILABLE, reason = 'the server is shutting down'): void {
    this.parts.duplex.pause();
    this.endWith({ error: new StatusError(code, `${reason}; items without an answer were not run`) });
  }

  private endWith(ending: { error?: StatusError }): void {
    this.ending ??= ending;
    if (this.items === 0) this.finish(this.ending.error);
  }

  private read(received: Received): void {
    this.items++;
    if (received.refusal !== undefined) this.answer(received.tag, received.refusal, 0);
    else this.admit(received.message as ItemRequest, received.bytes);
    this.parts.pass?.arrived(this.bytes);
    if (this.items >= WINDOW_ITEMS || this.bytes >= WINDOW_BYTES) {
      this.paused = true;
      this.parts.duplex.pause();
    }
  }

  private admit({ tag, timeoutMs, request }: ItemRequest, requestBytes: number): void {
    try {
      checkShortText('tag', tag);
      if (request === undefined) throw new Refusal('request is required in each item');
    } catch (error) {
      this.answer(tag, toStatusError(error), 0);
      return;
    }
    const startedMs = performance.now();
    const heldBytes = requestBytes + this.parts.handler.replyBytes(request);
    this.bytes += heldBytes;
    let settled = false;
    const settle = (outcome: unknown): void => {
      if (!settled) this.answer(tag, outcome, heldBytes, request, startedMs);
      settled = true;
    };
    if (this.turn.push({ request, timeoutMs, settle }) === 1) setImmediate(() => this.handOver());
  }

  private handOver(): void {
    const items = this.turn;
    this.turn = [];
    if (!this.parts.call.done) this.parts.handler.accept(items, this.parts.call);
  }

  private answer(
    tag: string,
    outcome: unknown,
    heldBytes: number,
    request?: unknown,
    startedMs = performance.now(),
  ): void {
    const { duplex, call, response, record } = this.parts;
    const error = outcome instanceof StatusError ? outcome : undefined;
    record(error, request, startedMs);
    if (call.done) return;
    const encoded = response.encode({
      tag,
      outcome: error === undefined ? { case: 'result', value: outcome } : { case: 'error', value: error },
    });
    this.bytes += encoded.length - heldBytes;
    this.parts.pass?.hold(this.bytes);
    duplex.write(encoded, () => this.release(encoded.length));
  }

  private release(bytes: number): void {
    this.items--;
    this.bytes -= bytes;
    this.parts.pass?.hold(this.bytes);
    if (this.ending !== undefined) {
      if (this.items === 0) this.finish(this.ending.error);
    } else if (this.paused && this.items <= WINDOW_ITEMS / 2 && this.bytes <= WINDOW_BYTES / 2) {
      // Reading resumes at half, not at one free place, so that items still arrive in groups.
      this.paused = false;
      this.parts.duplex.resume();
    }
  }
}
