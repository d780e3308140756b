import type { NodeMask } from '../graphs/graph';
import { countBits, hasBit, type Bitmap } from './bitmap';
import type { WriteClock } from './write-clock';

/**
 * The slots that match a filter. It never changes, and is right about every slot that has not been written
 * since `time`. Of any other slot it may say anything.
 */
export class Matches {
  readonly count: number;
  /** The nodes that have a matching point, kept here by searches with the contents' changeCount that it is for. */
  mask: (NodeMask & { changeCount: number }) | undefined;

  constructor(
    private readonly clock: WriteClock,
    readonly time: number,
    readonly bits: Bitmap,
    readonly indexedPaths: string[],
    readonly scannedPaths: string[],
  ) {
    this.count = countBits(bits);
  }

  get isCurrent(): boolean {
    return this.clock.now() === this.time;
  }

  get memoryBytes(): number {
    return 512 + this.bits.byteLength + (this.mask?.nodes.byteLength ?? 0);
  }

  /** True only if the slot's present point matches. */
  has(slot: number): boolean {
    return hasBit(this.bits, slot) && !this.clock.wasWrittenAfter(slot, this.time);
  }
}
