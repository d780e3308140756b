import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { anonymousBytes } from '@nearcast/turns';

const INTERVAL_MS = 100;
/** Shares of the limit. */
const TIGHT = 0.8;
const EXHAUSTED = 0.9;
/** A full collection holds the event loop, so each is followed by a rest of this many times its length. */
const REST = { factor: 20, leastMs: 1000 };

/** Of the process, which may run several watches. */
let collector: (() => void) | undefined;
let collectsAfterMs = 0;

/** In another program's process, V8's flags and its collector are not ours to use. */
export function leaveGarbageToHost(): void {
  collectsAfterMs = Infinity;
}

/** A process that refuses work allocates little, so V8 would leave the garbage that caused the refusals. */
function collectGarbage(): void {
  const startMs = performance.now();
  if (startMs < collectsAfterMs) return;
  if (collector === undefined) {
    setFlagsFromString('--expose-gc');
    collector = runInNewContext('gc') as () => void;
    setFlagsFromString('--no-expose-gc');
  }
  collector();
  const endMs = performance.now();
  collectsAfterMs = endMs + Math.max(REST.leastMs, REST.factor * (endMs - startMs));
}

/** How near the process is to its memory limit, or to that of V8's heap. Reading it costs nothing. */
export class MemoryWatch {
  /** The share of their usual bytes that calls in flight may hold. */
  allowance = 1;
  /** Nothing should be taken on that stays in memory. */
  isExhausted = false;
  /** As of the last check, without pages of files. */
  usedBytes = process.memoryUsage.rss();
  private readonly timer = setInterval(() => this.check(), INTERVAL_MS).unref();
  private tightChecks = 0;

  /** @param relieve Called about once a second while memory is tight, with how much is too much. */
  constructor(
    readonly limitBytes: number,
    private readonly relieve?: (excessBytes: number) => void,
  ) {}

  stop(): void {
    clearInterval(this.timer);
  }

  private check(): void {
    const usedBytes = (this.usedBytes = anonymousBytes() ?? process.memoryUsage.rss());
    const heap = getHeapStatistics();
    const share = Math.max(usedBytes / this.limitBytes, heap.used_heap_size / heap.heap_size_limit);
    this.isExhausted = share > EXHAUSTED;
    if (share <= TIGHT) {
      this.allowance = 1;
      this.tightChecks = 0;
      return;
    }
    this.allowance = this.isExhausted ? 1 / 16 : 1 / 4;
    collectGarbage();
    // Not at the first check, since the collection may be enough.
    if (this.tightChecks++ % (1000 / INTERVAL_MS) === 1)
      this.relieve?.(Math.max(0, usedBytes - TIGHT * this.limitBytes));
  }
}
