import type { Check } from '../context';
import { END_OF_SECTION, type FrameReader } from '../packs/frames';
import { timeSlice } from '../time-slice';
import { VarintReader, VarintWriter } from './encoding';
import type { InvertedIndex } from './inverted-index';
import { Rows } from './rows';

/*
 * An index is saved as one section of a block, under the version of its pack file. Its frames hold documents in the
 * order of their slots, as varints:
 *   slot, length, number of postings, and for each posting: 2 * term + (1 if its key follows), [key], value
 * A key is written where a document first needs it, so the file has no term that no saved document has. A number
 * that passes to another term during the save is given its key again.
 */

const FRAME_BYTES = 32 * 1024;
const ROWS_PER_STEP = 4096;

export type Sections = Pick<FrameReader, 'section'>;

/** Writes go on meanwhile. Each document is saved whole, as it is when its slot is reached. */
export async function* saveDocuments(index: InvertedIndex, check: Check): AsyncIterable<Uint8Array> {
  const written = new Uint8Array(index.termCount);
  const unwatch = index.watch({ termDeleted: (term) => (written[term] = 0) });
  const frame = new VarintWriter();
  try {
    for (let slot = 0, end = index.slotCount; slot < end;) {
      await timeSlice.pace();
      check();
      frame.clear();
      for (
        const stop = Math.min(end, slot + ROWS_PER_STEP);
        slot < stop && frame.length < FRAME_BYTES;
        slot++
      ) {
        const document = index.documentAt(slot);
        if (!document) continue;
        frame.add(slot).add(document.length).add(document.terms.length);
        document.terms.forEach((term, i) => {
          // A term past the end of `written` is newer than the save, and brings its key every time.
          if (written[term] === 1) frame.add(2 * term);
          else frame.add(2 * term + 1).addString(index.keyOf(term));
          written[term] = 1;
          frame.add(document.values[i]!);
        });
      }
      if (frame.length > 0) yield frame.bytes.slice(0, frame.length);
    }
  } finally {
    unwatch();
  }
  yield END_OF_SECTION;
}

/** Fills an empty index, which nothing else uses meanwhile. */
export async function restoreDocuments(
  index: InvertedIndex,
  frames: Sections,
  isLive: (slot: number) => boolean,
): Promise<void> {
  const termsBySavedNumber = new Rows(1);
  for await (const frame of frames.section()) {
    for (const reader = new VarintReader(frame); reader.offset < frame.length;) {
      const slot = reader.next();
      const length = reader.next();
      const terms: number[] = [];
      const values: number[] = [];
      for (let left = reader.next(); left > 0; left--) {
        const tag = reader.next();
        if (tag & 1) {
          termsBySavedNumber.reach(tag >>> 1);
          termsBySavedNumber.set(tag >>> 1, 0, index.define(reader.nextString()));
        }
        terms.push(termsBySavedNumber.get(tag >>> 1, 0));
        values.push(reader.next());
      }
      if (isLive(slot)) index.add(slot, { terms, values, length });
    }
  }
  for (let term = 0; term < index.termCount; term++) {
    if (term % ROWS_PER_STEP === 0) await timeSlice.pace();
    index.deleteIfUnused(term);
  }
}
