import type { JsonObject, JsonValue } from '@nearcast/proto';
import type { Check } from '../context';
import { asBytes, asUint32s, END_OF_SECTION, type FrameReader } from '../packs/frames';
import { timeSlice } from '../time-slice';
import type { PayloadIndex } from '../types';
import { hasBit, intersect, setBit, SlotSet, unite, type Bitmap } from './bitmap';
import { isWithin, type Bound, type Ordered } from './condition';
import { instantOf } from './instant';
import { Keywords } from './keywords';
import { PairFrame } from './pair-frame';
import { isScalar, someAt, type Scalar } from './paths';
import { SlotKeys } from './slot-keys';
import { AFTER_SLOTS, BEFORE_SLOTS, SortedPairs, type Run } from './sorted-pairs';
import type { Steps } from './steps';

/** A point past either limit is left out, so that no single write is slow and no single value is large. */
const MAX_KEYWORD_LENGTH = 512;
const MAX_POINT_VALUES = 256;
const PAIRS_PER_STEP = 8192;
const KEYWORDS_PER_STEP = 256;
const PAIRS_PER_FRAME = 2048;
/** The objects of an index without points. */
const FIXED_BYTES = 1024;

export type Frames = Pick<FrameReader, 'next' | 'section'>;

const OPERAND_TYPES = {
  keyword: 'string',
  number: 'number',
  datetime: 'number',
  boolean: 'boolean',
} as const;

/**
 * The values of one type at one path. A comparison never matches across types, so this answers exactly every
 * comparison with an operand of its type, for all slots but the `omitted`.
 */
export class FieldIndex {
  readonly parts: readonly string[];
  /** What `typeof` says of the operands that it answers. */
  readonly operandType: string;
  private sets = Array.from({ length: 6 }, () => new SlotSet());
  // Booleans are in `sets`. Any other value has a key: its number, its instant or its keyword's code.
  private readonly pairs = new SortedPairs();
  private readonly slotKeys = new SlotKeys();
  private readonly keywords: Keywords | undefined;

  constructor(readonly definition: PayloadIndex) {
    this.parts = definition.path.split('.');
    this.operandType = OPERAND_TYPES[definition.type];
    if (definition.type === 'keyword') this.keywords = new Keywords();
  }

  /** Slots that match `$exists: true`. */
  get existing(): SlotSet {
    return this.sets[0]!;
  }

  /** Slots that match `$eq: null`. */
  get nullish(): SlotSet {
    return this.sets[1]!;
  }

  /** Slots whose values are too many or too long to be listed. The two sets above hold for them as well. */
  get omitted(): SlotSet {
    return this.sets[2]!;
  }

  /** Slots that also have scalars of another type. */
  get mixed(): SlotSet {
    return this.sets[3]!;
  }

  /** If so, two bounds may be met by two different values of a point. */
  get hasSeveralValues(): boolean {
    return this.operandType === 'boolean' || this.slotKeys.furtherKeys > 0;
  }

  get memoryBytes(): number {
    const parts = this.pairs.memoryBytes + this.slotKeys.memoryBytes + (this.keywords?.memoryBytes ?? 0);
    return this.sets.reduce((sum, set) => sum + set.bits.byteLength, FIXED_BYTES + parts);
  }

  put(slot: number, payload: JsonObject): void {
    for (const set of this.sets) set.delete(slot);
    const values: Ordered[] = [];
    someAt(payload, this.parts, 'both', (value) => {
      if (value !== undefined) this.existing.add(slot);
      if (value === undefined || value === null) this.nullish.add(slot);
      if (value === undefined || !isScalar(value)) return false;
      const own = this.ownValue(value);
      if (own === undefined) this.mixed.add(slot);
      else values.push(own);
      return false;
    });
    const isLong = (value: Ordered): boolean =>
      typeof value === 'string' && value.length > MAX_KEYWORD_LENGTH;
    if (values.length > MAX_POINT_VALUES || values.some(isLong)) {
      this.omitted.add(slot);
      values.length = 0;
    }
    if (this.operandType !== 'boolean') this.replaceKeys(slot, values);
    else for (const value of values) this.slotsWith(value as boolean).add(slot);
  }

  remove(slot: number): void {
    for (const set of this.sets) set.delete(slot);
    this.replaceKeys(slot, []);
  }

  /** Sets the bit of each slot that has one of the values, which are null or of the operand type. */
  *markEqual(values: Iterable<Scalar>, bits: Bitmap): Steps {
    let work = 0;
    for (const value of values) {
      if (value === null) unite(bits, this.nullish.bits);
      else if (typeof value === 'boolean') unite(bits, this.slotsWith(value).bits);
      else {
        const key = typeof value === 'string' ? this.keywords!.codeOf(value) : value;
        if (key !== undefined) yield* markRuns(this.pairs.runs(key, BEFORE_SLOTS, key, AFTER_SLOTS), bits);
      }
      if (++work % 32 === 0) yield;
    }
  }

  /** Sets the bit of each slot that has one value within all the bounds, which are of the operand type. */
  *markWithin(bounds: readonly Bound[], bits: Bitmap): Steps {
    if (this.operandType === 'number') return yield* markRuns(this.runsWithin(bounds), bits);
    for (const values of this.keywords?.groups(KEYWORDS_PER_STEP) ?? [[false, true]]) {
      const within = values.filter((value) => bounds.every((bound) => isWithin(value, bound)));
      yield* this.markEqual(within, bits);
      yield;
    }
  }

  /** Tells `add` how many of these slots have each value, in parts. It stops once `add` returns false. */
  *tally(bits: Bitmap, add: (value: Ordered, count: number) => boolean): Steps {
    for (const value of this.operandType === 'boolean' ? [false, true] : []) {
      const { size } = SlotSet.of(intersect(bits.slice(), this.slotsWith(value).bits));
      if (size > 0 && !add(value, size)) return;
    }
    for (const { keys, slots, from, to } of this.runsWithin([])) {
      for (let i = from; i < to;) {
        const key = keys[i]!;
        let count = 0;
        for (; i < to && keys[i] === key; i++) if (hasBit(bits, slots[i]!)) count++;
        if (count > 0 && !add(this.keywords?.keywordOf(key) ?? key, count)) return;
      }
      yield;
    }
  }

  /** A frame of the sets (their lengths, then their words), the pairs in order, and an empty frame. */
  async *save(check: Check): AsyncIterable<Uint8Array> {
    const lengths = Uint32Array.from(this.sets, (set) => (set.size > 0 ? set.bits.length : 0));
    yield Buffer.concat(
      [lengths, ...this.sets.map((set, i) => set.bits.subarray(0, lengths[i]))].map(asBytes),
    );
    let frame = new PairFrame(this.keywords);
    for (const run of this.runsWithin([])) {
      if (frame.add(run) < PAIRS_PER_FRAME) continue;
      yield frame.encode();
      frame = new PairFrame(this.keywords);
      await timeSlice.pace();
      check();
    }
    if (frame.size > 0) yield frame.encode();
    yield END_OF_SECTION;
  }

  /** Into an empty index. Slots that are not in `live` are left out. */
  async restore(frames: Frames, live: Bitmap): Promise<void> {
    const words = asUint32s(await frames.next());
    let offset = this.sets.length;
    this.sets = this.sets.map((set, i) =>
      words[i] === 0 ? set : SlotSet.of(intersect(words.slice(offset, (offset += words[i]!)), live)),
    );
    for await (const frame of frames.section()) {
      this.slotKeys.reserve(32 * live.length);
      this.restorePairs(frame, live);
    }
  }

  private restorePairs(frame: Buffer, live: Bitmap): void {
    const { keys, slots, strings } = PairFrame.decode(frame);
    // One use of each keeps its code while the pairs are added.
    const codes = strings?.map((keyword) => this.keywords!.acquire(keyword));
    for (let i = 0; i < keys.length; i++) {
      const slot = slots[i]!;
      const key = codes ? codes[keys[i]!]! : keys[i]!;
      // A keyword that changed its code during the save may be there twice.
      if (!hasBit(live, slot) || (codes && this.slotKeys.has(slot, key))) continue;
      this.keywords?.retain(key);
      this.addKey(slot, key);
    }
    for (const code of codes ?? []) this.keywords!.release(code);
  }

  private slotsWith(value: boolean): SlotSet {
    return this.sets[value ? 5 : 4]!;
  }

  private ownValue(value: JsonValue): Ordered | undefined {
    if (this.definition.type === 'datetime') return instantOf(value);
    return typeof value === this.operandType ? (value as Ordered) : undefined;
  }

  /** A keyword gains a use. */
  private keyOf(value: Ordered): number {
    return typeof value === 'string' ? this.keywords!.acquire(value) : (value as number);
  }

  private addKey(slot: number, key: number): void {
    this.slotKeys.add(slot, key);
    this.pairs.add(key, slot);
  }

  /** New keywords are acquired first, so that one that the point keeps also keeps its code. */
  private replaceKeys(slot: number, values: readonly Ordered[]): void {
    const keys = (values.length > 1 ? [...new Set(values)] : values).map((value) => this.keyOf(value));
    const oldKeys = this.slotKeys.keysOf(slot);
    for (const key of oldKeys) this.keywords?.release(key);
    if (keys.length === oldKeys.length && keys.every((key, i) => key === oldKeys[i])) return;
    for (const key of oldKeys) this.pairs.delete(key, slot);
    this.slotKeys.clear(slot);
    for (const key of keys) this.addKey(slot, key);
  }

  private runsWithin(bounds: readonly Bound[]): Iterable<Run> {
    let [low, lowSlot, high, highSlot] = [-Infinity, BEFORE_SLOTS, Infinity, AFTER_SLOTS];
    for (const bound of bounds) {
      const edge = bound.isInclusive === bound.isLower ? BEFORE_SLOTS : AFTER_SLOTS;
      const value = bound.value as number;
      if (bound.isLower && (value > low || (value === low && edge > lowSlot))) [low, lowSlot] = [value, edge];
      if (!bound.isLower && (value < high || (value === high && edge < highSlot)))
        [high, highSlot] = [value, edge];
    }
    return this.pairs.runs(low, lowSlot, high, highSlot);
  }
}

function* markRuns(runs: Iterable<Run>, bits: Bitmap): Steps {
  let work = 0;
  for (const run of runs) {
    markRun(run, bits);
    if ((work += run.to - run.from) < PAIRS_PER_STEP) continue;
    work = 0;
    yield;
  }
}

function markRun({ slots, from, to }: Run, bits: Bitmap): void {
  for (let i = from; i < to; i++) setBit(bits, slots[i]!);
}
