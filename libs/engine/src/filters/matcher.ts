import type { PointTable } from '../point-table';
import {
  countBits,
  emptyBitmap,
  groupsOf,
  intersect,
  setBit,
  subtract,
  unite,
  type Bitmap,
  type SlotSet,
} from './bitmap';
import type { CompiledFilter } from './compile';
import { leavesOf, type Condition } from './condition';
import { projectionOf } from './encoded';
import { passing } from './evaluate';
import { Matches } from './matches';
import { narrow, type Indexes } from './narrow';
import { readRows } from './rows';
import type { Steps } from './steps';
import type { WriteClock } from './write-clock';

const MAX_CACHED_FILTERS = 16;
/** Writes can come faster than an expensive filter follows them. */
const MAX_CATCH_UPS = 4;
/** Reading one payload costs about as much as setting this many bits from an index. */
const BITS_PER_PAYLOAD = 128;

/** The latest result of a filter, and the work on a later one, which all who wait for it carry on together. */
interface Entry {
  matches?: Matches;
  work?: { steps: Steps; isDone: boolean; callers: number } | undefined;
}

/** Evaluates filters on one partition. A result that it has kept is mended by reading only the written slots. */
export class Matcher {
  /** By filter, the least recently used first. */
  private readonly entries = new Map<number, Entry>();
  private indexCount = 0;

  constructor(
    private readonly points: PointTable,
    private readonly live: SlotSet,
    private readonly clock: WriteClock,
    private readonly indexes: () => Indexes,
  ) {}

  get memoryBytes(): number {
    let bytes = 0;
    for (const { matches } of this.entries.values()) bytes += matches?.memoryBytes ?? 0;
    return bytes;
  }

  /** Reflects every write before the call, and unless writes outrun the filter, every write so far. */
  *match(filter: CompiledFilter): Steps<Matches> {
    const { fields, text } = this.indexes();
    const indexCount = fields.length + (text ? 1 : 0);
    // Kept results stay true when an index is finished, but would never come to use it.
    if (indexCount !== this.indexCount) this.entries.clear();
    this.indexCount = indexCount;

    const entry = this.entries.get(filter.id) ?? {};
    this.entries.delete(filter.id);
    this.entries.set(filter.id, entry);
    if (this.entries.size > MAX_CACHED_FILTERS) this.entries.delete(this.entries.keys().next().value!);

    // The first round may join work that began before the call, but the second cannot.
    for (let round = 0; round <= MAX_CATCH_UPS && !entry.matches?.isCurrent; round++) {
      const work = (entry.work ??= { steps: this.update(entry, filter), isDone: false, callers: 0 });
      work.callers++;
      try {
        while (!work.isDone && !(work.isDone = work.steps.next().done!)) yield;
      } finally {
        if (entry.work === work && (--work.callers === 0 || work.isDone)) entry.work = undefined;
      }
    }
    return entry.matches!;
  }

  private *update(entry: Entry, { condition, needsText }: CompiledFilter): Steps {
    const time = this.clock.now();
    const { slotCount } = this.points;
    const live = unite(emptyBitmap(slotCount), this.live.bits);
    const old = entry.matches;
    const written = old && (yield* this.clock.writtenAfter(old.time, slotCount));
    if (written && !needsText && countBits(written) * BITS_PER_PAYLOAD < old.count) {
      const bits = subtract(unite(emptyBitmap(slotCount), old.bits), written);
      yield* this.markPassing(condition, written, bits);
      entry.matches = new Matches(this.clock, time, bits, old.indexedPaths, old.scannedPaths);
      return;
    }

    const { sure, open, indexedPaths } = yield* narrow(condition, this.indexes(), live);
    if (open && written) {
      unite(sure, subtract(intersect(open.slots.slice(), old.bits), written));
      intersect(open.slots, written);
    }
    if (open) yield* this.markPassing(open.condition, open.slots, sure);
    const scannedPaths = open ? [...new Set(leavesOf(open.condition).map((leaf) => leaf.field.path))] : [];
    entry.matches = new Matches(this.clock, time, sure, indexedPaths, scannedPaths);
  }

  private *markPassing(condition: Condition, slots: Bitmap, bits: Bitmap): Steps {
    const projection = projectionOf(leavesOf(condition).map((leaf) => leaf.field.parts));
    for (const rows of readRows(this.points, groupsOf(slots), projection)) {
      const all = rows.slots.map((_, position) => position);
      for (const position of yield* passing(condition, rows.payloads, all))
        setBit(bits, rows.slots[position]!);
    }
  }
}
