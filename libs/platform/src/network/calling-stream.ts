import type { ServiceError } from '@grpc/grpc-js';
import type { Codec } from '@nearcast/proto';
import type { Frame } from '@nearcast/proto/internal';
import type { Call } from '../call';
import { messageOf, Status, StatusError, toStatusError } from '../status';
import type { ClusterCredential } from './cluster-credential';
import { dial, type Dialled } from './dial';
import { FrameReader } from './frame-reader';
import { FrameWriter } from './frame-writer';
import {
  type Batch,
  fromFailure,
  type LinkLimits,
  newFrame,
  overloaded,
  SILENT_TICKS,
} from './link-protocol';

/** `left` is a peer that ended the stream in good order, and `rejected` a credential that does not fit. */
export type EndCause = 'silent' | 'broken' | 'left' | 'rejected';

export interface StreamEvents {
  /** The peer has spoken for the first time. */
  answered(): void;
  ended(cause: EndCause, problem: string): void;
}

interface PendingCall {
  call: Call;
  response: Codec<unknown>;
  resolve(response: unknown): void;
  reject(error: StatusError): void;
  unsubscribe: (() => void) | undefined;
}

/** The caller's end of one stream, from the dial to the first failure. Every call on it gets settled. */
export class CallingStream {
  private readonly connection: Dialled;
  private readonly writer: FrameWriter;
  private readonly reader: FrameReader;
  /** An entry is emptied as it leaves, since the map's outgrown tables refer to it until V8's next full collection. */
  private readonly entries = new Map<number, { pending: PendingCall | undefined }>();
  private nextCallId = 1;
  private quietTicks = 0;
  private state: 'dialling' | 'open' | 'closed' = 'dialling';

  constructor(
    private readonly address: string,
    private readonly limits: LinkLimits,
    credential: ClusterCredential,
    private readonly events: StreamEvents,
  ) {
    this.connection = dial(address, credential, {
      heard: () => {
        this.quietTicks = 0;
      },
      rejected: (problem) => this.fail('rejected', problem),
    });
    const { stream } = this.connection;
    this.writer = new FrameWriter(stream, (frame) => this.depart(frame));
    this.reader = new FrameReader(limits.messageBytes, (frame) => this.settle(frame));
    stream.on('data', (batch: Batch) => this.receive(batch));
    stream.on('error', (error: Partial<ServiceError>) =>
      this.fail(
        error.code === Status.UNAUTHENTICATED ? 'rejected' : 'broken',
        error.details ?? messageOf(error),
      ),
    );
    stream.on('end', () => this.fail('left', 'it is shutting down'));
    this.writer.showLife();
  }

  get callsInFlight(): number {
    return this.entries.size;
  }

  call(method: string, body: Uint8Array, response: Codec<unknown>, call: Call): Promise<unknown> {
    const { callsInFlight, backlogBytes } = this.limits;
    if (this.entries.size >= callsInFlight) {
      throw overloaded(`${callsInFlight} calls are already waiting for ${this.address}`);
    }
    if (this.writer.backlogBytes + body.length > backlogBytes) {
      throw overloaded(`more than ${backlogBytes} bytes would be waiting to go to ${this.address}`);
    }
    return new Promise((resolve, reject) => {
      const callId = this.nextCallId++;
      const pending: PendingCall = { call, response, resolve, reject, unsubscribe: undefined };
      this.entries.set(callId, { pending });
      this.writer.send(newFrame(callId, body, method, call.id));
      pending.unsubscribe = call.onDone((error) => {
        this.take(callId);
        // The peer keeps the deadline by itself.
        if (call.cancelled) this.writer.send({ ...newFrame(callId), cancel: true });
        reject(error);
      });
    });
  }

  tick(): void {
    if (++this.quietTicks > SILENT_TICKS)
      this.fail('silent', `it has been silent for ${this.limits.silenceMs} ms`);
    else this.writer.showLife();
  }

  close(problem: string): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.writer.close();
    this.connection.hangUp();
    const error = unreachable(this.address, problem);
    for (const { pending } of this.entries.values()) {
      pending?.unsubscribe?.();
      pending?.reject(error);
    }
    this.entries.clear();
  }

  private fail(cause: EndCause, problem: string): void {
    if (this.state === 'closed') return;
    this.close(problem);
    this.events.ended(cause, problem);
  }

  /** A call that ended while it was queued is never sent. The others take the time that they have left now. */
  private depart(frame: Frame): boolean {
    if (frame.cancel) return true;
    const remainingMs = this.entries.get(frame.callId)?.pending?.call.remainingMs() ?? 0;
    frame.timeoutMs = remainingMs > Number.MAX_SAFE_INTEGER ? 0 : Math.ceil(remainingMs);
    return remainingMs > 0;
  }

  private receive(batch: Batch): void {
    this.quietTicks = 0;
    try {
      this.reader.read(batch);
    } catch (error) {
      this.fail('broken', messageOf(error));
    }
    if (this.state !== 'dialling') return;
    this.state = 'open';
    this.events.answered();
  }

  private take(callId: number): PendingCall | undefined {
    const entry = this.entries.get(callId);
    if (!entry) return undefined;
    const { pending } = entry;
    this.entries.delete(callId);
    entry.pending = undefined;
    return pending;
  }

  private settle({ callId, body, failure }: Frame): void {
    const pending = this.take(callId);
    if (!pending) return;
    pending.unsubscribe?.();
    try {
      if (failure) pending.reject(fromFailure(failure));
      else pending.resolve(pending.response.consume(body));
    } catch (error) {
      pending.reject(toStatusError(error));
    }
  }
}

export function unreachable(address: string, problem: string): StatusError {
  return new StatusError(Status.UNAVAILABLE, `${address} is unreachable: ${problem}`);
}
