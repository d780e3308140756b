import type { Call } from '../call';

/** Lets tasks wait for a condition on state that someone else changes. */
export class Changes {
  private readonly listeners = new Set<() => void>();

  /** The owner of the state calls this after each change. */
  announce(): void {
    for (const listener of this.listeners) listener();
  }

  /** Returns the unsubscribe. */
  listen(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Resolves once `holds` is true. Rejects if it throws, or when the call is done. */
  async until(holds: () => boolean, call: Call): Promise<void> {
    if (holds()) return;
    let check!: () => void;
    const held = new Promise<void>((resolve, reject: (error: Error) => void) => {
      check = () => {
        try {
          if (holds()) resolve();
        } catch (error) {
          reject(error as Error);
        }
      };
    });
    this.listeners.add(check);
    try {
      await call.race(held);
    } finally {
      this.listeners.delete(check);
    }
  }
}
