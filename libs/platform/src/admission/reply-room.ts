import { overload } from './overload';

/** A reply up to this size is not counted, and never refused. */
const SMALL_REPLY_BYTES = 64 << 10;

/** Bounds the large replies that a process holds at once. One that is alone always fits. */
export class ReplyRoom {
  heldBytes = 0;
  refusals = 0;

  constructor(
    private readonly limitBytes: number,
    private readonly memory: { readonly allowance: number },
  ) {}

  /** Notes that a reply has another size. If it has grown and does not fit, throws and changes nothing. */
  resize(fromBytes: number, toBytes: number): void {
    const othersBytes = this.heldBytes - counted(fromBytes);
    const bytes = counted(toBytes);
    const grows = bytes > counted(fromBytes);
    if (grows && othersBytes > 0 && othersBytes + bytes > this.limitBytes * this.memory.allowance) {
      this.refusals++;
      throw overload('the server holds too many large replies, or parts of this one');
    }
    this.heldBytes = othersBytes + bytes;
  }
}

function counted(bytes: number): number {
  return bytes > SMALL_REPLY_BYTES ? bytes : 0;
}
