import type { JsonObject } from '@nearcast/proto';
import type { Check } from '../context';
import { runAtOnce, type Steps } from '../filters/steps';
import type { FrameReader } from '../packs/frames';
import { hasBitBetween } from '../postings/bitmaps';
import { NO_TERM } from '../postings/dictionary';
import { InvertedIndex } from '../postings/inverted-index';
import type { ScoredQuery } from '../postings/max-score';
import { decoded } from '../postings/posting-lists';
import { restoreDocuments, saveDocuments } from '../postings/section';
import { timeSlice } from '../time-slice';
import type { TextField, TextStatistics } from '../types';
import { ANALYZER_VERSION } from './analyzer';
import { bm25Query, bm25Traits } from './bm25';
import { type AnalyzedText, analyzeInSteps, fieldBitsOf, MAX_TEXT_FIELDS } from './document';
import { requiredTerms, weightedTerms } from './query';

const BLOCKS_PER_STEP = 512;

/** The text fields of a partition, as one bag of words for each point. */
export class TextIndex {
  readonly postings: InvertedIndex;
  private readonly fieldBits: number;

  constructor(readonly fields: readonly TextField[]) {
    if (fields.length > MAX_TEXT_FIELDS) {
      throw new RangeError(`there are ${fields.length} text fields, but the limit is ${MAX_TEXT_FIELDS}`);
    }
    this.fieldBits = fieldBitsOf(fields);
    this.postings = new InvertedIndex(bm25Traits(this.fieldBits));
  }

  get memoryBytes(): number {
    return this.postings.memoryBytes;
  }

  /** Does the slow part of `put` ahead of it, and gives the event loop its turns. */
  async analyze(payload: JsonObject, check: Check): Promise<AnalyzedText> {
    for (const steps = analyzeInSteps(payload, this.fields); ;) {
      if (timeSlice.isSpent()) await timeSlice.next();
      check();
      const step = steps.next();
      if (step.done) return step.value;
    }
  }

  /** Replaces what the slot had. `analyzed` is what `analyze` of this index made of the payload. */
  put(slot: number, payload: JsonObject, analyzed?: AnalyzedText): void {
    this.postings.put(slot, analyzed ?? runAtOnce(analyzeInSteps(payload, this.fields)));
  }

  remove(slot: number): void {
    this.postings.put(slot, undefined);
  }

  statistics(text: string): TextStatistics {
    return this.statisticsOf(weightedTerms(text, this.fields));
  }

  /** `statistics` are this index's own if absent. */
  query(text: string, statistics?: TextStatistics): ScoredQuery {
    const weights = weightedTerms(text, this.fields);
    return bm25Query(weights, statistics ?? this.statisticsOf(weights), this.fieldBits);
  }

  /** The slots whose field has all the words. Of a slot that is written during a pause it may say anything. */
  *matching(path: string, words: string): Steps<Uint32Array> {
    const { postings } = this;
    const number = this.fields.findIndex((field) => field.path === path);
    if (number < 0) throw new Error(`${path} is not a text field`);
    const fieldMask = this.fieldBits === 0 ? -1 : 1 << number;
    // The rarest word goes first, so that most blocks of the others are skipped.
    const required = requiredTerms(this.fields[number]!, words)
      .map((keys) => ({ keys, frequency: keys.reduce((sum, key) => sum + postings.frequencyOf(key), 0) }))
      .sort((a, b) => a.frequency - b.frequency);
    if (!required[0]?.frequency) return new Uint32Array(0);

    let candidates = new Uint32Array(Math.ceil(postings.slotCount / 32)).fill(0xffffffff);
    let found = new Uint32Array(candidates.length);
    for (const { keys } of required) {
      for (const key of keys) yield* this.mark(key, fieldMask, candidates, found);
      [candidates, found] = [found, candidates.fill(0)];
    }
    return candidates;
  }

  async *save(check: Check): AsyncIterable<Uint8Array> {
    yield Buffer.from(this.signature());
    yield* saveDocuments(this.postings, check);
  }

  /** False if another analyzer, or other fields, made the frames. They are then passed over and the index stays empty. */
  async restore(
    frames: Pick<FrameReader, 'next' | 'section'>,
    isLive: (slot: number) => boolean,
  ): Promise<boolean> {
    const isUsable = (await frames.next()).toString() === this.signature();
    if (isUsable) await restoreDocuments(this.postings, frames, isLive);
    else while ((await frames.next()).length > 0);
    return isUsable;
  }

  private signature(): string {
    const fields = this.fields.map(({ path, language }) => [path, language]);
    return JSON.stringify({ analyzer: ANALYZER_VERSION, fields });
  }

  private statisticsOf(weights: ReadonlyMap<string, number>): TextStatistics {
    const { postings } = this;
    const frequencies = Array.from(weights.keys(), (key) => postings.frequencyOf(key));
    return { documents: postings.documentCount, words: postings.totalLength, frequencies };
  }

  /** Sets in `found` the candidates that have the term in the field. */
  private *mark(key: string, fieldMask: number, candidates: Uint32Array, found: Uint32Array): Steps {
    for (let first = 0; first < 32 * candidates.length; yield) {
      const term = this.postings.find(key);
      if (term === NO_TERM) return;
      const { lists } = this.postings;
      const blocks = lists.blocksOf(term);
      const place = lists.seek(blocks, first);
      if (place === blocks.length) return;
      for (const block of blocks.slice(place, place + BLOCKS_PER_STEP)) {
        const last = Math.min(lists.lastSlotOf(block), 32 * candidates.length - 1);
        const count = first <= last && hasBitBetween(candidates, first, last) ? lists.decode(block) : 0;
        for (let i = 0; i < count && decoded.slots[i]! <= last; i++) {
          const slot = decoded.slots[i]!;
          if (decoded.values[i]! & fieldMask) found[slot >>> 5]! |= candidates[slot >>> 5]! & (1 << slot);
        }
        first = last + 1;
      }
    }
  }
}
