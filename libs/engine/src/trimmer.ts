const INTERVAL_MS = 200;
/** About what a busy process needs beside its indexes: code, heap, LevelDB's buffers, requests. */
const OTHER_BYTES = 192 << 20;
/** A trim that frees less than this was not worth its pause. */
const WORTHWHILE_BYTES = 32 << 20;
const LONGEST_REST_INTERVALS = 256;

export interface Allocator {
  residentBytes(): number | undefined;
  /** What the indexes take of that. */
  indexBytes(): number;
  trim(): Promise<void>;
  /** Told the difference between the two, five times a second. */
  noteOtherBytes?(bytes: number): void;
}

/**
 * The allocator keeps what evictions, requests and LevelDB have freed, unless it is told to give it back. That holds
 * its lock for milliseconds, so it is done only while there is much to gain.
 */
export class Trimmer {
  private readonly timer = setInterval(() => void this.check(), INTERVAL_MS).unref();
  private isTrimming = false;
  /** What the last trim left beside the indexes. */
  private keptBytes = 0;
  private restIntervals = 1;
  private restedIntervals = 0;

  constructor(private readonly allocator: Allocator) {}

  stop(): void {
    clearInterval(this.timer);
  }

  private otherBytes(): number {
    return (this.allocator.residentBytes() ?? 0) - this.allocator.indexBytes();
  }

  private async check(): Promise<void> {
    if (this.isTrimming) return;
    const before = this.otherBytes();
    this.allocator.noteOtherBytes?.(before);
    const isRested = ++this.restedIntervals >= this.restIntervals;
    if (before < OTHER_BYTES || !(isRested || before > this.keptBytes + 2 * WORTHWHILE_BYTES)) return;
    this.isTrimming = true;
    await this.allocator.trim().catch(() => undefined);
    this.isTrimming = false;
    this.keptBytes = this.otherBytes();
    const wasWorthwhile = before - this.keptBytes >= WORTHWHILE_BYTES;
    this.restIntervals = wasWorthwhile ? 1 : Math.min(2 * this.restIntervals, LONGEST_REST_INTERVALS);
    this.restedIntervals = 0;
  }
}
