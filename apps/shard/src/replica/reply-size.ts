import { checkReplyBytes, type ReplyRoom } from '@nearcast/platform';

/** Counts a reply as it is put together, and throws once it would pass the limit of a reply, or the node's room. */
export class ReplySize {
  private bytes = 0;

  constructor(private readonly room?: ReplyRoom) {}

  readonly add = (bytes: number): void => this.set(this.bytes + bytes);

  set(bytes: number): void {
    checkReplyBytes(bytes);
    this.room?.resize(this.bytes, bytes);
    this.bytes = bytes;
  }
}
