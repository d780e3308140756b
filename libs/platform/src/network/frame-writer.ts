import type { Frame } from '@nearcast/proto/internal';
import { type Batch, BATCH_BYTES, LINK_VERSION, newFrame } from './link-protocol';

export interface BatchSink {
  write(batch: Batch, written: () => void): unknown;
}

/** What a frame is taken to cost beyond its body, so that empty frames fill a batch and the backlog too. */
const FRAME_OVERHEAD_BYTES = 128;

/** One is being written while the next waits. Later frames stay here, where they can still be merged. */
const BATCHES_IN_FLIGHT = 2;

/** Sends frames in order: those of one event-loop turn as one message, and a large body as several. */
export class FrameWriter {
  private frames: Frame[] = [];
  /** How much of the first frame's body has been sent. */
  private sentBytes = 0;
  private backlog = 0;
  private batchesInFlight = 0;
  private owesBatch = false;
  private scheduled = false;
  private closed = false;

  /** @param depart Sees each frame just before it leaves. It may amend the frame, or return false to drop it. */
  constructor(
    private readonly sink: BatchSink,
    private readonly depart: (frame: Frame) => boolean = () => true,
  ) {}

  get backlogBytes(): number {
    return this.backlog;
  }

  send(frame: Frame): void {
    if (this.closed) return;
    this.frames.push(frame);
    this.backlog += frame.body.length + FRAME_OVERHEAD_BYTES;
    this.schedule();
  }

  /** Makes sure that a batch goes out soon, even an empty one. */
  showLife(): void {
    this.owesBatch = true;
    this.schedule();
  }

  /** Hands the sink what fits in one more batch, and drops the rest. */
  finish(): void {
    if (this.frames.length > 0) this.writeBatch();
    this.close();
  }

  close(): void {
    this.closed = true;
    this.frames = [];
    this.backlog = 0;
  }

  private get canWrite(): boolean {
    const hasWork = this.owesBatch || this.frames.length > 0;
    return hasWork && !this.closed && this.batchesInFlight < BATCHES_IN_FLIGHT;
  }

  private schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    setImmediate(() => {
      this.scheduled = false;
      while (this.canWrite) this.writeBatch();
    });
  }

  private writeBatch(): void {
    this.owesBatch = false;
    this.batchesInFlight++;
    this.sink.write({ version: LINK_VERSION, frames: this.takeFrames() }, () => {
      this.batchesInFlight--;
      if (this.canWrite) this.schedule();
    });
  }

  private takeFrames(): Frame[] {
    const batch: Frame[] = [];
    let room = BATCH_BYTES;
    let finished = 0;
    for (const frame of this.frames) {
      const unsent = frame.body.length - this.sentBytes;
      if (this.sentBytes > 0 || this.depart(frame)) {
        if (unsent > room) {
          // A body that fits in a batch of its own is not cut, which saves the receiver a copy.
          if (room === BATCH_BYTES) batch.push(this.takePiece(frame, room));
          break;
        }
        batch.push(this.sentBytes === 0 ? frame : this.takePiece(frame, unsent));
        room -= unsent + FRAME_OVERHEAD_BYTES;
      }
      this.backlog -= frame.body.length + FRAME_OVERHEAD_BYTES;
      this.sentBytes = 0;
      finished++;
    }
    this.frames.splice(0, finished);
    return batch;
  }

  private takePiece(frame: Frame, bytes: number): Frame {
    const piece = this.sentBytes === 0 ? { ...frame } : newFrame(frame.callId);
    piece.body = frame.body.subarray(this.sentBytes, this.sentBytes + bytes);
    this.sentBytes += bytes;
    piece.remainingBytes = frame.body.length - this.sentBytes;
    return piece;
  }
}
