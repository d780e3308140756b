import { CancelledError, DeadlineExceededError, type NearcastError } from '../errors';
import { type CallOptions, checkAtLeast } from './options';

/** A longer timer would fire at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function deadlineExceeded(): NearcastError {
  return new DeadlineExceededError('the deadline passed before the call finished');
}

/** A call's deadline and its signal as one. It must be released. */
export class Lifetime {
  /** As `Date.now()`. Infinity if there is none. */
  readonly deadline: number;
  private failure: NearcastError | undefined;
  private readonly listeners = new Set<(error: NearcastError) => void>();
  private readonly signal: AbortSignal | undefined;
  private readonly timer: ReturnType<typeof setTimeout> | undefined;

  constructor({ signal, timeoutMs = Infinity }: CallOptions) {
    checkAtLeast('timeoutMs', timeoutMs, 0);
    this.signal = signal;
    this.deadline = timeoutMs > LONGEST_TIMER_MS ? Infinity : Date.now() + Math.ceil(timeoutMs);
    if (signal?.aborted) this.abort();
    else if (signal) watch(signal, this);
    if (timeoutMs === 0) this.end(deadlineExceeded());
    else if (this.deadline !== Infinity)
      this.timer = setTimeout(() => this.end(deadlineExceeded()), timeoutMs);
  }

  throwIfEnded(): void {
    if (this.failure !== undefined) throw this.failure;
  }

  /** Settles as `work` does. If the call ends first, it rejects at once and `stop` is called. */
  race<T>(work: PromiseLike<T>, stop?: () => void): Promise<T> {
    return new Promise((resolve, reject) => {
      const listener = (error: NearcastError): void => {
        reject(error);
        stop?.();
      };
      const forget = (): boolean => this.listeners.delete(listener);
      if (this.failure === undefined) this.listeners.add(listener);
      else listener(this.failure);
      work.then(forget, forget);
      work.then(resolve, reject);
    });
  }

  sleep(ms: number): Promise<void> {
    let timer: ReturnType<typeof setTimeout>;
    return this.race(new Promise((resolve) => (timer = setTimeout(resolve, ms))), () => clearTimeout(timer));
  }

  abort(): void {
    this.end(new CancelledError('the call was cancelled', { cause: this.signal?.reason }));
  }

  /** Only the first reason counts. */
  end(error: NearcastError): void {
    this.failure ??= error;
    for (const listener of this.listeners) listener(this.failure);
    this.listeners.clear();
  }

  release(): void {
    clearTimeout(this.timer);
    if (this.signal) watched.get(this.signal)?.delete(this);
  }
}

/** One listener serves all calls of a signal, because Node warns of a leak at the eleventh. */
const watched = new WeakMap<AbortSignal, Set<Lifetime>>();

function watch(signal: AbortSignal, lifetime: Lifetime): void {
  if (!watched.has(signal)) {
    const lifetimes = new Set<Lifetime>();
    watched.set(signal, lifetimes);
    signal.addEventListener('abort', () => lifetimes.forEach((each) => each.abort()), { once: true });
  }
  watched.get(signal)!.add(lifetime);
}
