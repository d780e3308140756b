import type { Clock } from '../driver/clock';
import { deferred } from '../driver/deferred';

interface Event {
  atMs: number;
  order: number;
  run: () => void;
}

const isBefore = (a: Event, b: Event): boolean => (a.atMs - b.atMs || a.order - b.order) < 0;

/** Virtual time. Code that runs on it may await promises, but nothing real: no timer, file or thread. */
export class Timeline {
  nowMs = 0;
  steps = 0;
  /** A binary heap. */
  private readonly events: Event[] = [];
  private scheduled = 0;

  after(delayMs: number, run: () => void): void {
    const { events } = this;
    const event = { atMs: this.nowMs + delayMs, order: this.scheduled++, run };
    let slot = events.length;
    for (; slot > 0 && isBefore(event, events[(slot - 1) >> 1]!); slot = (slot - 1) >> 1) {
      events[slot] = events[(slot - 1) >> 1]!;
    }
    events[slot] = event;
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Runs the next event and every promise callback that follows from it. Returns false if none is due by `limitMs`. */
  async step(limitMs: number): Promise<boolean> {
    const isDue = (this.events[0]?.atMs ?? Infinity) <= limitMs;
    if (isDue) {
      const event = this.takeFirst();
      this.nowMs = event.atMs;
      this.steps++;
      event.run();
    } else {
      this.nowMs = limitMs;
    }
    await settle();
    return isDue;
  }

  private takeFirst(): Event {
    const { events } = this;
    const first = events[0]!;
    const last = events.pop()!;
    if (events.length === 0) return first;
    let slot = 0;
    for (let child = 1; child < events.length; slot = child, child = 2 * slot + 1) {
      if (child + 1 < events.length && isBefore(events[child + 1]!, events[child]!)) child++;
      if (isBefore(last, events[child]!)) break;
      events[slot] = events[child]!;
    }
    events[slot] = last;
    return first;
  }
}

/** Called from a promise callback, this resolves once no other is left: Node drains them all before its next tick. */
export function settle(): Promise<void> {
  return new Promise((resolve) => process.nextTick(resolve));
}

/** One run of a node's program, and its clock. Once it is killed, none of its callbacks runs. */
export class Process implements Clock {
  alive = true;
  private pausedUntilMs = 0;
  private readonly death = deferred();
  readonly killed = this.death.promise;

  constructor(private readonly timeline: Timeline) {}

  nowMs(): number {
    return this.timeline.nowMs;
  }

  after(delayMs: number, callback: () => void): () => void {
    let cancelled = false;
    const run = (): void => {
      if (!this.alive || cancelled) return;
      if (this.isPaused) this.timeline.after(this.pausedUntilMs - this.nowMs() + 1e-6, run);
      else callback();
    };
    this.timeline.after(delayMs, run);
    return () => (cancelled = true);
  }

  soon(callback: () => void): void {
    this.after(0, callback);
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  get isPaused(): boolean {
    return this.nowMs() < this.pausedUntilMs;
  }

  pause(durationMs: number): void {
    this.pausedUntilMs = this.nowMs() + durationMs;
  }

  kill(): void {
    this.alive = false;
    this.death.resolve();
  }
}
