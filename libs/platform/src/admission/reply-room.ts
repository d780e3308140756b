import { overload } from './overload';

const SMALL_REPLY_BYTES = 64 << 10;

/** Bounds the replies that a process holds at once. Small ones have a room of their own. One that is alone always fits. */
export class ReplyRoom {
  refusals = 0;
  /** By the small ones, and by the large ones. */
  private readonly held = [0, 0];

  constructor(
    private readonly limitBytes: number,
    private readonly memory: { readonly allowance: number },
  ) {}

  get heldBytes(): number {
    return this.held[0]! + this.held[1]!;
  }

  /** Notes that a reply has another size. If it has grown and does not fit, throws and changes nothing. */
  resize(fromBytes: number, toBytes: number): void {
    const { held } = this;
    const from = Number(fromBytes > SMALL_REPLY_BYTES);
    const to = Number(toBytes > SMALL_REPLY_BYTES);
    const othersBytes = held[to]! - (from === to ? fromBytes : 0);
    if (
      toBytes > fromBytes &&
      othersBytes > 0 &&
      othersBytes + toBytes > this.limitBytes * this.memory.allowance
    ) {
      this.refusals++;
      throw overload('the server holds too many replies, or parts of this one');
    }
    held[from]! -= fromBytes;
    held[to]! += toBytes;
  }
}
