import { overload, type StatusError } from '@nearcast/platform';
import { type Applicant, DEFAULT_DEADLINE_MS, late } from './pass';

/** A stream that holds less than this may always read an item that is no larger, whatever the others hold. */
const OWN_BYTES = 64 << 10;
const STREAMS = { least: 256, most: 10_000 };

/** The bytes that all streams hold together. A stream is not refused for lack of them: it is read more slowly. */
export class StreamRoom {
  heldBytes = 0;
  refusals = 0;
  readonly open = new Set<StreamPass>();
  /** In the order in which they stopped. */
  readonly stopped = new Set<StreamPass>();
  private readonly maxStreams: number;

  constructor(
    private readonly limitBytes: number,
    private readonly memory: { readonly allowance: number },
  ) {
    this.maxStreams = Math.max(STREAMS.least, Math.min(Math.floor(limitBytes / OWN_BYTES), STREAMS.most));
  }

  get running(): number {
    return this.open.size;
  }

  get waiting(): number {
    return this.stopped.size;
  }

  get isFull(): boolean {
    return this.heldBytes >= this.limitBytes * this.memory.allowance;
  }

  /** Undefined if another stream may open. */
  refusal(): StatusError | undefined {
    if (this.open.size < this.maxStreams) return undefined;
    this.refusals++;
    return overload(`the router is at its limit of ${this.maxStreams} streams`);
  }

  resize(growthBytes: number): void {
    this.heldBytes += growthBytes;
    if (growthBytes > 0 || this.stopped.size === 0) return;
    for (const stream of this.stopped) {
      if (this.isFull) return;
      stream.resume();
    }
  }
}

/** What one stream holds: the messages that are on their way in, and the items whose answers have not left. */
export class StreamPass {
  /** The size of each message that has been let in and is not yet an item. */
  private readonly arriving: number[] = [];
  private arrivingBytes = 0;
  private itemBytes = 0;
  /** The size of the message that it has stopped before. */
  private wantedBytes = 0;
  private stillMs = 0;
  private isClosed = false;

  constructor(
    private readonly room: StreamRoom,
    private readonly applicant: Applicant,
  ) {
    room.open.add(this);
  }

  /** True if the next message may be read now. Otherwise the applicant hears when it may. */
  enter(bytes: number): boolean {
    const { room } = this;
    this.wantedBytes = bytes;
    if (this.isOwn || (!room.isFull && room.stopped.size === 0)) {
      this.take();
      return true;
    }
    room.stopped.add(this);
    return false;
  }

  resume(): void {
    this.room.stopped.delete(this);
    this.take();
    this.applicant.proceed();
  }

  /** The oldest message has become an item, and the items now hold this much. */
  arrived(itemBytes: number): void {
    const bytes = this.arriving.shift() ?? 0;
    this.arrivingBytes -= bytes;
    this.change(itemBytes, bytes);
  }

  hold(itemBytes: number): void {
    this.change(itemBytes, 0);
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.room.open.delete(this);
    this.room.stopped.delete(this);
    this.room.resize(-this.arrivingBytes - this.itemBytes);
  }

  /** Ends a stream that keeps room from the others, and gets nowhere. */
  age(elapsedMs: number): void {
    this.stillMs += elapsedMs;
    if (this.stillMs <= DEFAULT_DEADLINE_MS || this.arrivingBytes + this.itemBytes === 0) return;
    this.close();
    this.applicant.refuse(late(`no item was received or answered for ${DEFAULT_DEADLINE_MS / 1000} s`));
  }

  private get isOwn(): boolean {
    return this.wantedBytes <= OWN_BYTES && this.arrivingBytes + this.itemBytes < OWN_BYTES;
  }

  private take(): void {
    this.arriving.push(this.wantedBytes);
    this.arrivingBytes += this.wantedBytes;
    this.stillMs = 0;
    this.room.heldBytes += this.wantedBytes;
  }

  private change(itemBytes: number, arrivedBytes: number): void {
    if (this.isClosed) return;
    const growthBytes = itemBytes - this.itemBytes - arrivedBytes;
    this.itemBytes = itemBytes;
    this.stillMs = 0;
    this.room.resize(growthBytes);
    if (this.isOwn && this.room.stopped.has(this)) this.resume();
  }
}
