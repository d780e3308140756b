import type { Check } from './context';
import { emptyBitmap, SlotSet, unite } from './filters/bitmap';
import { compileFilter, type CompiledFilter } from './filters/compile';
import type { FieldIndex, Frames } from './filters/field-index';
import { FieldIndexes, MIN_INDEXED_POINTS } from './filters/field-indexes';
import { Matcher } from './filters/matcher';
import { Matches } from './filters/matches';
import { runPaced, type Steps } from './filters/steps';
import { TextFields } from './filters/text-fields';
import { WriteClock } from './filters/write-clock';
import type { PointTable } from './point-table';
import type { ListingWindows } from './reads/listing-windows';
import { SparseIndex } from './sparse';
import type { TextIndex } from './text';
import type { Filter, PartitionSettings, PayloadIndex, PayloadSchema, Point, TextField } from './types';

type Settings = Pick<PartitionSettings, 'payloadIndexes' | 'textFields' | 'ranksTerms'>;

/** The first frame. The frames of each index that it names follow in this order. */
interface Saved {
  payloadIndexes: PayloadIndex[];
  textFields?: readonly TextField[] | undefined;
  hasSparse: boolean;
}

const SLOTS_PER_STEP = 2048;
const SLOTS_PER_RESTORE_STEP = 65_536;

/**
 * What a partition knows of its points beside their dense vectors: payload indexes, text and sparse vectors.
 * Each part is made when it is first needed. Invariant: it is told of every write as the table takes it.
 */
export class Attributes {
  readonly clock = new WriteClock();
  sparse: SparseIndex | undefined;
  /** Kept here by listPoints, to be counted and freed with the rest. */
  listings: ListingWindows | undefined;
  private readonly live = new SlotSet();
  private fields: FieldIndexes | undefined;
  private textFields: TextFields | undefined;
  private matcher: Matcher | undefined;

  constructor(
    private readonly points: PointTable,
    private settings: Settings,
  ) {
    this.configure(settings);
  }

  get schema(): PayloadSchema {
    return this.settings;
  }

  get memoryBytes(): number {
    const parts = [this.clock, this.fields, this.textFields?.index, this.sparse, this.matcher, this.listings];
    return parts.reduce((sum, part) => sum + (part?.memoryBytes ?? 0), this.live.bits.byteLength);
  }

  /** How many points wait for an index. */
  get unindexed(): number {
    const slots = Math.max(this.fields?.unindexed ?? 0, this.textFields?.backlog.slots ?? 0);
    return Math.min(slots, this.points.size);
  }

  /** The payload indexes that can answer now. */
  get fieldIndexes(): FieldIndex[] {
    return this.fields?.finished ?? [];
  }

  get hasPostings(): boolean {
    return !!this.textFields || !!this.sparse;
  }

  /** A measure of the work of taking the slot out of the text and sparse indexes. */
  postingBytesAt(slot: number): number {
    return (this.textFields?.index.postings.bytesAt(slot) ?? 0) + (this.sparse?.postings.bytesAt(slot) ?? 0);
  }

  /** Keeps the indexes that are still wanted. New ones are built by `dueStep`. */
  configure(settings: Settings): void {
    const { payloadIndexes, textFields, ranksTerms } = (this.settings = settings);
    if (payloadIndexes.length === 0) this.fields = undefined;
    else if (this.points.size >= MIN_INDEXED_POINTS) this.fields ??= new FieldIndexes(this.points);
    this.fields?.configure(payloadIndexes);
    if (!this.textFields?.isFor(textFields)) this.textFields = undefined;
    if (ranksTerms) this.wantText();
    // What they hold stays true, but would go on telling of the old indexes in plans.
    this.matcher = undefined;
  }

  /** Does the slow part of `put` for these points ahead of it, with pauses. */
  async prepare(points: readonly Point[], check: Check): Promise<void> {
    await this.textFields?.prepare(points, check);
  }

  /** Replaces what the slot had. */
  put(slot: number, point: Point): void {
    this.clock.noteWrite(slot);
    this.live.add(slot);
    if (!this.fields && this.settings.payloadIndexes.length > 0 && this.points.size >= MIN_INDEXED_POINTS)
      this.configure(this.settings);
    this.fields?.put(slot, point.payload);
    this.textFields?.put(slot, point);
    if (point.sparse?.length && this.settings.ranksTerms) this.sparse ??= new SparseIndex();
    this.sparse?.put(slot, point.sparse);
  }

  remove(slot: number): void {
    this.clock.noteWrite(slot);
    this.live.delete(slot);
    this.fields?.remove(slot);
    this.textFields?.index.remove(slot);
    this.sparse?.remove(slot);
  }

  /** A short piece of building an index, if any is unfinished. */
  dueStep(): ((check: Check) => Promise<void>) | undefined {
    const { fields, textFields } = this;
    if (fields?.unindexed) return async (check) => runPaced(fields.build(SLOTS_PER_STEP), check);
    return textFields?.backlog.slots ? (check) => textFields.build(check) : undefined;
  }

  /** The finished text index; undefined without text fields. */
  async text(check: Check): Promise<TextIndex | undefined> {
    for (;;) {
      const textFields = this.wantText();
      if (!textFields?.backlog.slots) return textFields?.index;
      await textFields.build(check);
    }
  }

  /** Undefined while there is none, or it is being built. */
  finishedText(): TextIndex | undefined {
    return this.textFields?.backlog.slots === 0 ? this.textFields.index : undefined;
  }

  /** Answers without a promise if the work is light. Fails with a FilterError if the filter does not suit the schema. */
  matching(filter: Filter, check: Check): Matches | Promise<Matches> {
    return runPaced(this.match(filter), check);
  }

  *match(filter: Filter): Steps<Matches> {
    return yield* this.matchCompiled(yield* this.compile(filter));
  }

  *compile(filter: Filter): Steps<CompiledFilter | undefined> {
    return filter?.length ? yield* compileFilter(filter, this.settings) : undefined;
  }

  *matchCompiled(filter: CompiledFilter | undefined): Steps<Matches> {
    if (!filter) {
      const all = unite(emptyBitmap(this.points.slotCount), this.live.bits);
      return new Matches(this.clock, this.clock.now(), all, [], []);
    }
    // Until the text index is built, payloads answer.
    if (filter.needsText && this.points.size >= MIN_INDEXED_POINTS) this.wantText();
    // The rest of a short backlog costs little more than the scan that it spares.
    if (this.fields && this.fields.unindexed <= SLOTS_PER_STEP) yield* this.fields.build(SLOTS_PER_STEP);
    this.matcher ??= new Matcher(this.points, this.live, this.clock, () => ({
      fields: this.fieldIndexes,
      text: this.finishedText(),
    }));
    return yield* this.matcher.match(filter);
  }

  /** Writes go on meanwhile. An unfinished index is left out. */
  async *save(check: Check): AsyncIterable<Uint8Array> {
    const { fieldIndexes, sparse } = this;
    const text = this.finishedText();
    const payloadIndexes = fieldIndexes.map(({ definition: { path, type } }) => ({ path, type }));
    const textFields = text?.fields.map(({ path, language }) => ({ path, language }));
    yield Buffer.from(JSON.stringify({ payloadIndexes, textFields, hasSparse: !!sparse } satisfies Saved));
    for (const index of [...fieldIndexes, text, sparse]) if (index) yield* index.save(check);
  }

  /** After the table is restored, and before any write. The caller then redoes the writes since the save began. */
  async restore(frames: Frames): Promise<void> {
    const saved = JSON.parse((await frames.next()).toString()) as Saved;
    await runPaced(this.findLiveSlots(), () => undefined);
    const isLive = (slot: number): boolean => this.points.isLive(slot);
    this.fields = saved.payloadIndexes.length > 0 ? new FieldIndexes(this.points) : undefined;
    await this.fields?.restore(saved.payloadIndexes, frames, this.live.bits);
    this.textFields = saved.textFields && new TextFields(this.points, this.clock, saved.textFields);
    if (await this.textFields?.index.restore(frames, isLive)) this.textFields!.clearBacklog();
    this.sparse = saved.hasSparse ? new SparseIndex() : undefined;
    await this.sparse?.restore(frames, isLive);
    this.configure(this.settings);
  }

  private *findLiveSlots(): Steps {
    // From the top, so that the bitmap is allocated once.
    for (let slot = this.points.slotCount - 1; slot >= 0; slot--) {
      if (this.points.isLive(slot)) this.live.add(slot);
      if (slot % SLOTS_PER_RESTORE_STEP === 0) yield;
    }
  }

  private wantText(): TextFields | undefined {
    const { textFields } = this.settings;
    if (textFields.length > 0) this.textFields ??= new TextFields(this.points, this.clock, textFields);
    return this.textFields;
  }
}
