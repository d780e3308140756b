import { type ReplyRoom, Status, StatusError, type Turnstile, type Waiter } from '@nearcast/platform';
import { isJob, kindOf } from './kinds';

/** The objects of one call in grpc-js or Fastify, and in the router. */
const CALL_BYTES = 8 << 10;
/** What flow control lets a client send of a body that is not being read. */
const UNREAD_BYTES = 64 << 10;
/** A body, and a reply, get this long and a second for each MiB. Room is kept for them meanwhile. */
const TRANSFER_MS = 20_000;
const TRANSFER_BYTES_PER_MS = 1024;
export const DEFAULT_DEADLINE_MS = 120_000;

/** The transport's end of a call. */
export interface Applicant {
  readonly method: string;
  readonly hasDeadline: boolean;
  /** The call has waited, and its body may now be read. */
  proceed(): void;
  /** Ends the call with an error, at any stage. */
  refuse(error: StatusError): void;
}

const NOBODY: Applicant = {
  method: '',
  hasDeadline: false,
  proceed: () => undefined,
  refuse: () => undefined,
};

/** Where passes come from. */
export interface Issuer {
  readonly replies: ReplyRoom;
  /** Those that hold anything. */
  readonly passes: Set<Pass>;
}

/** What one unary call holds of the router's room, from before its body is read until its reply has left. */
export class Pass implements Waiter {
  sinceMs = 0;
  bytes: number;
  private stage: 'waiting' | 'reading' | 'working' | 'replying' | 'over' = 'waiting';
  private isClosed = false;
  private replyBytes = 0;
  /** Counted by `age`, so that a call reads no clock. */
  private stageMs = 0;

  constructor(
    private readonly issuer: Issuer,
    private readonly turnstile: Turnstile,
    private applicant: Applicant,
    readonly flow: string,
    requestBytes: number,
  ) {
    this.bytes = CALL_BYTES + requestBytes;
  }

  get bufferedBytes(): number {
    return Math.min(this.bytes, CALL_BYTES + UNREAD_BYTES);
  }

  /** True if the body may be read now. Otherwise the applicant hears later, or has just been refused. */
  enter(): boolean {
    if (this.turnstile.tryEnter(this.bytes)) {
      this.beginReading();
      return true;
    }
    this.sinceMs = performance.now();
    this.turnstile.wait(this);
    return false;
  }

  admit(): void {
    this.beginReading();
    this.applicant.proceed();
  }

  refuse(error: StatusError): void {
    const { applicant } = this;
    this.end();
    applicant.refuse(error);
  }

  /** The body is here. From now on the room is kept until `finish`, even if the client leaves. */
  start(requestBytes: number): void {
    if (this.stage !== 'reading') return;
    this.stage = 'working';
    this.stageMs = 0;
    const growthBytes = CALL_BYTES + requestBytes - this.bytes;
    this.bytes += growthBytes;
    if (growthBytes !== 0) this.turnstile.resize(growthBytes);
  }

  /** Throws if there is no room for it. The answer to a call that has changed something is never withheld. */
  holdReply(reply: Buffer): Buffer {
    if (this.stage !== 'working' || kindOf(this.applicant.method) !== 'read') return reply;
    this.issuer.replies.resize(0, reply.length);
    this.replyBytes = reply.length;
    return reply;
  }

  finish(): void {
    if (this.stage !== 'working') return;
    this.stage = 'replying';
    this.stageMs = 0;
    this.turnstile.leave(this.bytes);
    if (this.isClosed) this.end();
  }

  /** The transport is done with the call. */
  close(): void {
    this.isClosed = true;
    if (this.stage !== 'working') this.end();
  }

  /** Ends a call that has held its room for too long. */
  age(elapsedMs: number): void {
    const { stage, applicant } = this;
    this.stageMs += elapsedMs;
    if (stage === 'working') {
      const isPatient = !this.isClosed && (applicant.hasDeadline || isJob(applicant.method));
      if (isPatient || this.stageMs <= DEFAULT_DEADLINE_MS) return;
      this.refuse(late(`the call has no deadline, and was not done after ${DEFAULT_DEADLINE_MS / 1000} s`));
    } else if (stage === 'reading') {
      if (this.stageMs > transferMs(this.bytes)) this.refuse(late('the request was sent too slowly'));
    } else if (this.stageMs > transferMs(this.replyBytes) + DEFAULT_DEADLINE_MS) {
      this.refuse(late('the reply was read too slowly'));
    }
  }

  private beginReading(): void {
    this.stage = 'reading';
    this.issuer.passes.add(this);
  }

  private end(): void {
    const { stage, turnstile, issuer } = this;
    if (stage === 'over') return;
    this.stage = 'over';
    issuer.passes.delete(this);
    // The set's outgrown tables refer to this pass until V8's next full collection. It must not keep its call alive.
    this.applicant = NOBODY;
    issuer.replies.resize(this.replyBytes, 0);
    if (stage === 'waiting') turnstile.withdraw(this);
    else if (stage !== 'replying') turnstile.leave(this.bytes);
  }
}

function transferMs(bytes: number): number {
  return TRANSFER_MS + bytes / TRANSFER_BYTES_PER_MS;
}

export function late(problem: string): StatusError {
  return new StatusError(Status.DEADLINE_EXCEEDED, problem);
}
