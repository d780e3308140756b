import { bytesOf, NO_BYTES, NO_DOUBLES, type TableMemory } from './table-memory';

const GROUP_BITS = 8;
const GROUPS_PER_STEP = 256;
const NEVER = 0;

/** When each slot expires. Empty until a point does. */
export class ExpiryColumn {
  /** No point expires before this. */
  earliestMs = Infinity;
  private times = NO_DOUBLES;
  /** The same bound for each group of slots, so that a sweep reads only groups that may have something due. */
  private readonly groupsEarliestMs: number[] = [];
  private slots = 0;

  constructor(private readonly memory: TableMemory) {}

  resize(slots: number): void {
    this.slots = slots;
    if (this.times.length > 0) this.allocate();
  }

  set(slot: number, timeMs: number | undefined): void {
    if (timeMs === undefined) {
      if (this.times.length > 0) this.times[slot] = NEVER;
      return;
    }
    if (this.times.length === 0) this.allocate();
    this.times[slot] = timeMs === NEVER ? -1 : timeMs;
    this.lowerBounds(slot, timeMs);
  }

  /** Slots that are due, which the caller must remove, until `accepts` refuses one or a step's work is done. */
  takeDue(nowMs: number, accepts: (slot: number) => boolean): number[] {
    const { times, groupsEarliestMs } = this;
    const due: number[] = [];
    this.earliestMs = Infinity;
    for (let group = 0, groupsLeft = GROUPS_PER_STEP; group < groupsEarliestMs.length; group++) {
      if (groupsEarliestMs[group]! <= nowMs && groupsLeft-- > 0) {
        let earliestMs = Infinity;
        const end = Math.min(times.length, (group + 1) << GROUP_BITS);
        for (let slot = group << GROUP_BITS; slot < end; slot++) {
          const timeMs = times[slot]!;
          if (timeMs === NEVER) continue;
          if (timeMs <= nowMs && accepts(slot)) due.push(slot);
          else earliestMs = Math.min(earliestMs, timeMs);
        }
        groupsEarliestMs[group] = earliestMs;
        if (earliestMs <= nowMs) groupsLeft = 0;
      }
      this.earliestMs = Math.min(this.earliestMs, groupsEarliestMs[group]!);
    }
    return due;
  }

  encode(from: number, end: number, isKept: (slot: number) => boolean): Uint8Array {
    if (this.earliestMs === Infinity) return NO_BYTES;
    return bytesOf(this.times.subarray(from, end).map((timeMs, i) => (isKept(from + i) ? timeMs : NEVER)));
  }

  restore(from: number, end: number, frame: Uint8Array): void {
    if (frame.length === 0) return;
    if (this.times.length === 0) this.allocate();
    const { times } = this;
    bytesOf(times).set(frame, 8 * from);
    for (let slot = from; slot < end; slot++) if (times[slot] !== NEVER) this.lowerBounds(slot, times[slot]!);
  }

  private lowerBounds(slot: number, timeMs: number): void {
    const group = slot >>> GROUP_BITS;
    if (timeMs < this.groupsEarliestMs[group]!) this.groupsEarliestMs[group] = timeMs;
    if (timeMs < this.earliestMs) this.earliestMs = timeMs;
  }

  private allocate(): void {
    this.times = this.memory.resize(this.times, this.slots);
    while (this.groupsEarliestMs.length << GROUP_BITS < this.slots) this.groupsEarliestMs.push(Infinity);
  }
}
