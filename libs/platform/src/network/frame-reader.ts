import type { Frame } from '@nearcast/proto/internal';
import { Status, StatusError } from '../status';
import { type Batch, LINK_VERSION } from './link-protocol';

/** Undoes FrameWriter: takes batches, and gives whole frames. */
export class FrameReader {
  private partial: { frame: Frame; filledBytes: number; startedAt: number } | undefined;

  constructor(
    private readonly messageBytes: number,
    private readonly deliver: (frame: Frame) => void,
  ) {}

  /** Throws a StatusError if the sender broke the protocol. The stream is then of no further use. */
  read(batch: Batch): void {
    if (batch.version !== LINK_VERSION) {
      throw new StatusError(
        Status.FAILED_PRECONDITION,
        `link version ${batch.version} reached a process that speaks version ${LINK_VERSION}; ` +
          'run the same release on both',
      );
    }
    for (const frame of batch.frames) {
      if (frame.remainingBytes === 0 && !this.partial) this.deliver(frame);
      else this.readPiece(frame);
    }
  }

  private readPiece(piece: Frame): void {
    this.partial ??= { frame: this.allocate(piece), filledBytes: 0, startedAt: Date.now() };
    const { frame, filledBytes, startedAt } = this.partial;
    const totalBytes = filledBytes + piece.body.length + piece.remainingBytes;
    if (piece.callId !== frame.callId || totalBytes !== frame.body.length) {
      throw new StatusError(
        Status.INVALID_ARGUMENT,
        `the pieces of call ${frame.callId} do not fit together`,
      );
    }
    frame.body.set(piece.body, filledBytes);
    this.partial.filledBytes += piece.body.length;
    if (piece.remainingBytes > 0) return;
    this.partial = undefined;
    // The time that was left when the first piece set out has been running during the transfer.
    if (frame.timeoutMs > 0) frame.timeoutMs = Math.max(1, frame.timeoutMs - (Date.now() - startedAt));
    this.deliver(frame);
  }

  private allocate(first: Frame): Frame {
    const bytes = first.body.length + first.remainingBytes;
    if (bytes > this.messageBytes) {
      throw new StatusError(
        Status.RESOURCE_EXHAUSTED,
        `a message of ${bytes} bytes is over the limit of ${this.messageBytes} bytes between nodes`,
      );
    }
    return { ...first, body: Buffer.allocUnsafe(bytes), remainingBytes: 0 };
  }
}
