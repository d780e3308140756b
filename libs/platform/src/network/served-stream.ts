import type { ServerDuplexStream } from '@grpc/grpc-js';
import type { Frame } from '@nearcast/proto/internal';
import { Call } from '../call';
import type { Logger } from '../logger';
import { Status, StatusError, toStatusError } from '../status';
import { FrameReader } from './frame-reader';
import { FrameWriter } from './frame-writer';
import {
  type Batch,
  BATCH_BYTES,
  encodeBody,
  type LinkLimits,
  newFrame,
  overloaded,
  tickMs,
  toFailure,
} from './link-protocol';
import type { ServedMethod, ServiceTable } from './service-table';

/**
 * The serving end of one stream. It never stops reading, because the caller would take that for silence:
 * what is over a limit is refused instead.
 */
export class ServedStream {
  private readonly writer: FrameWriter;
  private readonly reader: FrameReader;
  private readonly running = new Map<number, Call>();
  private runningBytes = 0;
  private shownLifeAt = -Infinity;
  private closed = false;

  constructor(
    private readonly stream: ServerDuplexStream<Batch, Batch>,
    private readonly services: ServiceTable,
    private readonly limits: LinkLimits,
    private readonly logger: Logger,
  ) {
    this.writer = new FrameWriter(stream);
    this.reader = new FrameReader(limits.messageBytes, (frame) => this.accept(frame));
    stream.on('data', (batch: Batch) => this.receive(batch));
    stream.on('end', () => this.finish());
    stream.on('cancelled', () => this.abandon());
  }

  /** Sends the replies that are ready, cancels the calls that are not, and ends the stream. */
  finish(): void {
    if (this.closed) return;
    this.writer.finish();
    this.abandon();
    this.stream.end();
  }

  private abandon(): void {
    this.closed = true;
    this.writer.close();
    for (const call of this.running.values()) call.cancel();
  }

  private receive(batch: Batch): void {
    if (this.closed) return;
    // Life is shown only in answer to the caller, so that a link cut in one direction counts as silent too.
    const now = performance.now();
    if (now - this.shownLifeAt > tickMs(this.limits) / 2) {
      this.shownLifeAt = now;
      this.writer.showLife();
    }
    try {
      this.reader.read(batch);
    } catch (error) {
      const { code, message } = toStatusError(error);
      this.logger.warn({ peer: this.stream.getPeer(), problem: message }, 'ended the stream of a peer');
      this.abandon();
      this.stream.emit('error', { code, details: message });
    }
  }

  private accept(frame: Frame): void {
    if (frame.cancel) {
      this.running.get(frame.callId)?.cancel();
    } else if (this.running.has(frame.callId)) {
      throw new StatusError(Status.INVALID_ARGUMENT, `call ${frame.callId} is already running`);
    } else if (this.writer.backlogBytes > 2 * this.limits.backlogBytes) {
      throw overloaded('the caller does not read its replies');
    } else {
      void this.run(frame);
    }
  }

  private async run({ callId, method, timeoutMs, body, requestId }: Frame): Promise<void> {
    const { callsInFlight, backlogBytes } = this.limits;
    const call = new Call(timeoutMs === 0 ? Infinity : Date.now() + timeoutMs, requestId);
    const startedMs = performance.now();
    let served: ServedMethod | undefined;
    this.running.set(callId, call);
    this.runningBytes += body.length;
    try {
      served = this.services.find(method);
      if (this.running.size > callsInFlight || this.runningBytes > backlogBytes) {
        throw overloaded(
          `a node serves at most ${callsInFlight} calls and ${backlogBytes} bytes for one peer`,
        );
      }
      const { definition, handle, tally } = served;
      const response = await handle(definition.request.consume(body), call);
      if (!call.cancelled) this.reply(callId, encodeBody(definition.response, response, this.limits));
      tally.ended(call.cancelled ? Status.CANCELLED : Status.OK, startedMs);
    } catch (error) {
      const failure = toStatusError(error);
      served?.tally.ended(call.cancelled ? Status.CANCELLED : failure.code, startedMs);
      // A fault's stack does not cross the network, so this is the only place that can record it.
      if (!(error instanceof StatusError) && !call.done)
        this.logger.error({ requestId, method, err: error }, 'a call failed');
      if (!call.cancelled) this.writer.send({ ...newFrame(callId), failure: toFailure(failure) });
    } finally {
      this.running.delete(callId);
      this.runningBytes -= body.length;
    }
  }

  /** A small reply always goes out, since it may be the acknowledgement of a write. */
  private reply(callId: number, body: Buffer): void {
    if (body.length > BATCH_BYTES && this.writer.backlogBytes + body.length > this.limits.backlogBytes) {
      throw overloaded(
        `more than ${this.limits.backlogBytes} bytes of replies would be waiting for one peer`,
      );
    }
    this.writer.send(newFrame(callId, body));
  }
}
