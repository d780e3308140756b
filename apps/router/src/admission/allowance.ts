import { type ReplyRoom, Status, StatusError } from '@nearcast/platform';

/** The memory that one call gathers on its way to an answer. It has a limit of its own, and takes from the router's room. */
export class Allowance {
  private bytes = 0;

  /** @param refusal Says what has passed the limit, and what to do. */
  constructor(
    private readonly room: ReplyRoom,
    private readonly limitBytes: number,
    private readonly refusal: string,
  ) {}

  /** Negative for what is let go. */
  readonly charge = (bytes: number): void => {
    if (this.bytes + bytes > this.limitBytes) throw new StatusError(Status.RESOURCE_EXHAUSTED, this.refusal);
    this.room.resize(this.bytes, this.bytes + bytes);
    this.bytes += bytes;
  };

  /** @param work Must have stopped charging when it settles. */
  async during<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } finally {
      this.charge(-this.bytes);
    }
  }
}
