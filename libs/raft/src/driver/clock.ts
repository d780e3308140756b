/** All that the driver knows of time, so that a simulation can supply its own. */
export interface Clock {
  /** Monotonic. */
  nowMs(): number;
  /** Returns the function that cancels the call. */
  after(delayMs: number, callback: () => void): () => void;
  /** Calls back once the events at hand are handled, without waiting for a timer. */
  soon(callback: () => void): void;
}

export const systemClock: Clock = {
  nowMs: () => performance.now(),
  after(delayMs, callback) {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
  soon: (callback) => void setImmediate(callback),
};
