import { Status, StatusError } from './status';

/** Node fires a longer timeout at once. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/**
 * A deadline, a cancellation and a request id, passed down every hop.
 * One is made for each request, so it owns no timer and no listener list until someone waits on it.
 */
export class Call {
  private isCancelled = false;
  private listeners: Set<() => void> | undefined;

  /**
   * @param deadline As `Date.now()`.
   * @param id Names a client's request in the logs of every hop. Background work has none.
   */
  constructor(
    readonly deadline = Infinity,
    readonly id?: string,
  ) {}

  static within(timeoutMs: number): Call {
    return new Call(Date.now() + timeoutMs);
  }

  get cancelled(): boolean {
    return this.isCancelled;
  }

  /** Cancelled, or past the deadline. */
  get done(): boolean {
    return this.isCancelled || this.remainingMs() === 0;
  }

  remainingMs(): number {
    return this.deadline === Infinity ? Infinity : Math.max(0, this.deadline - Date.now());
  }

  cancel(): void {
    this.isCancelled = true;
    const listeners = this.listeners;
    this.listeners = undefined;
    for (const listener of listeners ?? []) listener();
  }

  /** Returns the unsubscribe. On a call that is already cancelled, the listener runs at once. */
  onCancel(listener: () => void): () => void {
    if (this.isCancelled) {
      listener();
      return doNothing;
    }
    const listeners = (this.listeners ??= new Set());
    listeners.add(listener);
    return () => listeners.delete(listener);
  }

  /**
   * Tells the listener, once, of the cancellation or the deadline, whichever comes first.
   * Returns the unsubscribe. On a call that is already done, the listener runs at once.
   */
  onDone(listener: (error: StatusError) => void): () => void {
    if (this.done) {
      listener(this.failure());
      return doNothing;
    }
    let timer: NodeJS.Timeout | undefined;
    const stop = (): void => {
      clearTimeout(timer);
      unsubscribe();
    };
    // Timers follow another clock than Date.now(), so one can fire a little before the deadline.
    const check = (): void => {
      const remainingMs = this.isCancelled ? 0 : this.remainingMs();
      if (remainingMs > 0) {
        timer = setTimeout(check, Math.min(Math.ceil(remainingMs), LONGEST_TIMEOUT_MS));
        return;
      }
      stop();
      listener(this.failure());
    };
    const unsubscribe = this.onCancel(check);
    if (this.deadline !== Infinity) check();
    return stop;
  }

  /** Throws CANCELLED or DEADLINE_EXCEEDED. */
  throwIfDone(): void {
    if (this.done) throw this.failure();
  }

  /** Settles as `work` does, or rejects as `throwIfDone` if the call is done first. The work is not stopped. */
  race<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const stop = this.onDone(reject);
      work.then(stop, stop);
      work.then(resolve, reject);
    });
  }

  async sleep(ms: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    try {
      await this.race(new Promise((resolve) => (timer = setTimeout(resolve, ms))));
    } finally {
      clearTimeout(timer);
    }
  }

  /** Runs `work` under a child call, which has the earlier deadline and is cancelled with this one. */
  async within<T>(timeoutMs: number, work: (child: Call) => Promise<T>): Promise<T> {
    const child = new Call(Math.min(this.deadline, Date.now() + timeoutMs), this.id);
    const unsubscribe = this.onCancel(() => child.cancel());
    try {
      return await work(child);
    } finally {
      unsubscribe();
    }
  }

  /** Why a call that is done has ended. */
  failure(): StatusError {
    return this.isCancelled
      ? new StatusError(Status.CANCELLED, 'the call was cancelled')
      : new StatusError(Status.DEADLINE_EXCEEDED, 'the deadline passed before the call finished');
  }
}

function doNothing(): void {
  // There is no subscription to end.
}
