import { createHash } from 'node:crypto';
import { SLOT_COUNT } from './slots';

/** A set of slots. It never changes. */
export class SlotSet implements Iterable<number> {
  static readonly NONE = new SlotSet([]);
  static readonly ALL = new SlotSet([0, SLOT_COUNT]);

  private knownDigest: number | undefined;

  /** @param bounds Rising: the first slot of each run, and the one after its last. Sets are stored and sent so. */
  constructor(readonly bounds: number[]) {}

  static of(slots: Iterable<number>): SlotSet {
    const members = new Set(slots);
    return SlotSet.where((slot) => members.has(slot));
  }

  static where(isMember: (slot: number) => boolean): SlotSet {
    const bounds: number[] = [];
    for (let slot = 0; slot < SLOT_COUNT; slot++) {
      if (isMember(slot) !== (bounds.length % 2 === 1)) bounds.push(slot);
    }
    if (bounds.length % 2 === 1) bounds.push(SLOT_COUNT);
    return new SlotSet(bounds);
  }

  get size(): number {
    return this.bounds.reduce((sum, bound, nth) => (nth % 2 === 0 ? sum - bound : sum + bound), 0);
  }

  get isEmpty(): boolean {
    return this.bounds.length === 0;
  }

  /** 48 bits that tell two sets apart. */
  get digest(): number {
    return (this.knownDigest ??= createHash('sha256').update(this.bounds.join()).digest().readUIntBE(0, 6));
  }

  has(slot: number): boolean {
    const { bounds } = this;
    let passed = 0;
    for (let end = bounds.length; passed < end;) {
      const middle = (passed + end) >> 1;
      if (bounds[middle]! <= slot) passed = middle + 1;
      else end = middle;
    }
    return passed % 2 === 1;
  }

  union(other: SlotSet): SlotSet {
    return this.combine(other, (here, there) => here || there);
  }

  intersect(other: SlotSet): SlotSet {
    return this.combine(other, (here, there) => here && there);
  }

  minus(other: SlotSet): SlotSet {
    return this.combine(other, (here, there) => here && !there);
  }

  *[Symbol.iterator](): Iterator<number> {
    const { bounds } = this;
    for (let nth = 0; nth < bounds.length; nth += 2) {
      for (let slot = bounds[nth]!; slot < bounds[nth + 1]!; slot++) yield slot;
    }
  }

  private combine(other: SlotSet, isMember: (here: boolean, there: boolean) => boolean): SlotSet {
    const bounds: number[] = [];
    for (const slot of [...this.bounds, ...other.bounds].sort((a, b) => a - b)) {
      if (isMember(this.has(slot), other.has(slot)) !== (bounds.length % 2 === 1)) bounds.push(slot);
    }
    return new SlotSet(bounds);
  }
}
