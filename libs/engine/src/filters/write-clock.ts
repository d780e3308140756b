import { emptyBitmap, setBit, withRoom, type Bitmap } from './bitmap';
import type { Steps } from './steps';

const GROUP_SHIFT = 7;
const GROUPS_PER_STEP = 2048;
const NO_TIMES = new Float64Array(0);

/**
 * Counts the writes of a partition and knows when each slot was last written, so that what was worked out at
 * one time can be mended and need not be redone. It keeps nothing until somebody has asked for the time.
 */
export class WriteClock {
  private time = 0;
  private isWatched = false;
  private slotTimes = NO_TIMES;
  /** The latest time in each group of slots. */
  private groupTimes = NO_TIMES;

  get memoryBytes(): number {
    return this.slotTimes.byteLength + this.groupTimes.byteLength;
  }

  now(): number {
    this.isWatched = true;
    return this.time;
  }

  noteWrite(slot: number): void {
    if (!this.isWatched) return;
    this.slotTimes = withRoom(this.slotTimes, slot, 0);
    this.groupTimes = withRoom(this.groupTimes, slot >>> GROUP_SHIFT, 0);
    this.slotTimes[slot] = this.groupTimes[slot >>> GROUP_SHIFT] = ++this.time;
  }

  wasWrittenAfter(slot: number, time: number): boolean {
    return slot < this.slotTimes.length && this.slotTimes[slot]! > time;
  }

  /** Among the first `slotCount` slots. Writes during a pause may be missed. */
  *writtenAfter(time: number, slotCount: number): Steps<Bitmap> {
    const bits = emptyBitmap(slotCount);
    for (let group = 0, work = 0; group < this.groupTimes.length; group++) {
      if (this.groupTimes[group]! <= time) continue;
      for (let slot = group << GROUP_SHIFT; slot >>> GROUP_SHIFT === group; slot++)
        if (this.wasWrittenAfter(slot, time)) setBit(bits, slot);
      if (++work % GROUPS_PER_STEP === 0) yield;
    }
    return bits;
  }
}
