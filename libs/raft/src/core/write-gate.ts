import type { Message } from './messages';

export interface Held {
  to: string;
  message: Message;
}

/** Holds back messages that make promises, until the state that they speak of is on disk. */
export class WriteGate {
  /** Whether the state has changed since the last write began. */
  dirty = false;
  writing = false;
  private forNextWrite: Held[] = [];
  private forThisWrite: Held[] = [];

  /** Returns false if everything is on disk, so that the message can go now. */
  hold(held: Held): boolean {
    if (this.dirty) this.forNextWrite.push(held);
    else if (this.writing) this.forThisWrite.push(held);
    return this.dirty || this.writing;
  }

  begin(): void {
    this.dirty = false;
    this.writing = true;
    this.forThisWrite = this.forNextWrite;
    this.forNextWrite = [];
  }

  /** Returns the messages that may now go. */
  succeed(): Held[] {
    this.writing = false;
    return this.forThisWrite.splice(0);
  }

  fail(): void {
    this.writing = false;
    this.dirty = true;
    this.discard();
  }

  discard(): void {
    this.forNextWrite = [];
    this.forThisWrite = [];
  }
}
