import type { Check } from '../context';
import { countBits, groupsOf, intersect, type Bitmap } from '../filters/bitmap';
import type { CompiledFilter } from '../filters/compile';
import { projectionOf } from '../filters/encoded';
import { holdsInstants } from '../filters/parse';
import { checkPath } from '../filters/paths';
import { readRows } from '../filters/rows';
import { runPaced, type Steps } from '../filters/steps';
import { payloadsOf } from '../hits';
import type { Listed, Listing } from '../types';
import type { Readable } from './count';
import {
  comparePlaces,
  FirstEntries,
  ListingWindow,
  ListingWindows,
  type Entry,
  type Place,
} from './listing-windows';
import { orderKeyOf, type Order } from './order-key';

const MIN_WINDOW_ENTRIES = 256;
/** Each window of a long listing is this many times the last, up to a size that bounds the passes by about 20. */
const WINDOW_GROWTH = 8;
const LARGE_WINDOW_ENTRIES = 65_536;
const PASSES_OF_LARGE_WINDOWS = 16;
/** After this many tries at a page that writes keep touching, a shorter one will do. */
const PATIENT_TRIES = 4;

interface Page {
  points: Listed[];
  more: boolean;
}

/** A point that is not written between the pages is on exactly one, as is one whose place and match stay. */
export async function listPoints(contents: Readable, listing: Listing, check: Check): Promise<Page> {
  if (listing.orderBy) checkPath(listing.orderBy.path, 'order_by');
  return runPaced(list(contents, listing), check);
}

function* list(contents: Readable, listing: Listing): Steps<Page> {
  return yield* new Lister(contents, listing, yield* contents.attributes.compile(listing.filter)).page();
}

class Lister {
  private readonly order: Order | undefined;
  private readonly after: Place | undefined;

  constructor(
    private readonly contents: Readable,
    private readonly listing: Listing,
    private readonly filter: CompiledFilter | undefined,
  ) {
    const { orderBy, after } = listing;
    this.order = orderBy && {
      parts: orderBy.path.split('.'),
      descending: orderBy.descending,
      holdsInstants: holdsInstants(contents.attributes.schema, orderBy.path),
    };
    this.after = after && {
      key: orderBy ? Buffer.from(after.orderKey).toString('latin1') : '',
      id: after.id,
    };
  }

  *page(): Steps<Page> {
    const { attributes, points } = this.contents;
    const name = JSON.stringify([this.filter?.id, this.order]);
    const least = Math.max(MIN_WINDOW_ENTRIES, 2 * this.listing.limit + 2);
    const most = Math.max(least, LARGE_WINDOW_ENTRIES, Math.ceil(points.size / PASSES_OF_LARGE_WINDOWS));
    const found = attributes.listings?.find(name, this.after);
    let window = found ?? (yield* this.open(name, least));
    for (let tries = 1; ; tries++) {
      if (!(yield* this.catchUp(window))) window = yield* this.open(name, window.capacity);
      const { entries, stop } = this.take(window);
      if (stop === 'window') {
        window = yield* this.open(name, Math.min(most, Math.max(least, WINDOW_GROWTH * window.capacity)));
      } else if (stop !== 'write' || (tries >= PATIENT_TRIES && entries.length > 0)) {
        if (points.size > MIN_WINDOW_ENTRIES)
          (attributes.listings ??= new ListingWindows()).keep(window, found);
        return { points: this.describe(entries), more: stop !== 'end' };
      }
      yield;
    }
  }

  /** One pass over the matches. */
  private *open(name: string, capacity: number): Steps<ListingWindow> {
    const { bits, time } = yield* this.contents.attributes.matchCompiled(this.filter);
    const first = new FirstEntries(capacity);
    for (const entries of this.entriesOf(bits, time)) {
      for (const entry of entries)
        if (!this.after || comparePlaces(entry, this.after) > 0) first.offer(entry);
      yield;
    }
    const entries = yield* first.sorted();
    return new ListingWindow(
      name,
      time,
      this.after,
      first.hasOverflowed ? entries.at(-1) : undefined,
      entries,
      capacity,
    );
  }

  /** Enters the points that were written since the window's time. False if a new window would cost less. */
  private *catchUp(window: ListingWindow): Steps<boolean> {
    const { attributes, points } = this.contents;
    const since = window.time;
    if (since === attributes.clock.now()) return true;
    const { bits, time, count } = yield* attributes.matchCompiled(this.filter);
    const written = intersect(yield* attributes.clock.writtenAfter(since, points.slotCount), bits);
    if (window.entries.length > 2 * window.capacity || countBits(written) > MIN_WINDOW_ENTRIES + count / 16)
      return false;
    for (const entries of this.entriesOf(written, time, 1)) {
      for (const entry of entries) window.insert(entry);
      yield;
    }
    window.time = Math.max(window.time, time);
    return true;
  }

  private *entriesOf(bits: Bitmap, time: number, wordsPerBatch?: number): Iterable<Entry[]> {
    const { order, contents } = this;
    const groups = groupsOf(bits, wordsPerBatch);
    for (const { slots, payloads } of readRows(
      contents.points,
      groups,
      order && projectionOf([order.parts]),
    )) {
      yield slots.map((slot, i) => {
        const key = order ? orderKeyOf(payloads[i]!, order) : '';
        return { key, id: contents.points.idAt(slot)!, slot, time };
      });
    }
  }

  /** The page, and what ended it: its size, a write that the window lacks, or the end of window or listing. */
  private take(window: ListingWindow): { entries: Entry[]; stop: 'full' | 'write' | 'window' | 'end' } {
    const { points, attributes } = this.contents;
    const { limit, payloadBytes = Infinity } = this.listing;
    const entries: Entry[] = [];
    let bytes = 0;
    for (let i = window.positionAfter(this.after); i < window.entries.length; i++) {
      const entry = window.entries[i]!;
      if (attributes.clock.wasWrittenAfter(entry.slot, entry.time)) {
        const mayStillBeHere =
          attributes.clock.wasWrittenAfter(entry.slot, window.time) && points.idAt(entry.slot) === entry.id;
        if (mayStillBeHere) return { entries, stop: 'write' };
      } else if (entries.length >= limit || (entries.length > 0 && bytes >= payloadBytes)) {
        return { entries, stop: 'full' };
      } else {
        entries.push(entry);
        bytes += points.payloadBytesAt(entry.slot);
      }
    }
    return { entries, stop: window.end ? 'window' : 'end' };
  }

  private describe(entries: Entry[]): Listed[] {
    const { points } = this.contents;
    const slots = entries.map((entry) => entry.slot);
    const payloads = this.listing.payloadBytes === undefined ? undefined : payloadsOf(points, slots);
    return entries.map(({ key, id, slot }, i) => ({
      id,
      version: points.versionAt(slot),
      orderKey: Buffer.from(key, 'latin1'),
      payload: payloads?.[i],
    }));
  }
}
